"""Runs all ranks' plans in one process, with no MPI, in a random order and with unbuffered sends.

A row is a label (rank, row), so a row that is misplaced, overwritten or doubled shows. Ranks
have layouts, which are numbers here, and a message whose layout is not the receiver's is faulty.
"""

from collections import defaultdict, deque

from commsched.runtime.plan.steps import Action, Buffer, Transport


class Rank:
    """`sent` and `received` have the rows for each neighbour, in the plan's direction."""

    def __init__(self, rank, plan, layout, sent, received, wires):
        self.rank, self.plan, self.layout, self.wires = rank, plan, layout, wires
        self.sent, self.received = sent, received
        self.memory = defaultdict(dict)
        self.faulty, self.through = set(), set()
        self.unpacked, self.complaints = [], set()

    def cells(self, number):
        message = self.plan.messages[number]
        if message.buffer in (Buffer.SEND, Buffer.RECEIVE) or (
            message.buffer == Buffer.SHARED and message.outgoing
        ):
            assert message.start + message.n_rows <= self.plan.sizes[message.buffer]
            return self.memory[message.buffer], message.start
        return self.memory["own", number], 0

    def read(self, number):
        message = self.plan.messages[number]
        if message.buffer == Buffer.FIELD and message.outgoing:
            return self.rows_for(message.peer)
        cells, start = self.cells(number)
        return [cells[start + at] for at in range(message.n_rows)]

    def write(self, number, at, labels):
        assert at + len(labels) <= self.plan.messages[number].n_rows
        cells, start = self.cells(number)
        cells.update(enumerate(labels, start + at))

    def rows_for(self, neighbour):
        return [(self.rank, row) for row in self.sent.get(neighbour, ())]

    def faults_of(self, number):
        message = self.plan.messages[number]
        needs = () if message.transport == Transport.FALLBACK else message.needs
        return self.faulty & {number, *needs}

    def take(self, number, sender, theirs):
        """The sender's buffer is read only now, as with an unbuffered send."""
        if self.plan.messages[number].transport == Transport.FLAG:
            return
        if sender.layout != self.layout or sender.faults_of(theirs):
            self.faulty.add(number)
        else:
            labels = sender.read(theirs)
            assert len(labels) == self.plan.messages[number].n_rows
            self.write(number, 0, labels)

    def steps(self):
        """Yields whether it got further."""
        for step in self.plan.steps:
            message = self.plan.messages[step.message]
            needs_fault = self.faulty & set(message.needs)
            if message.transport == Transport.FALLBACK and not needs_fault:
                continue
            if step.action in (Action.PACK, Action.UNPACK, Action.COPY):
                self.move(step, message)
            elif message.transport == Transport.GUARDED and needs_fault:
                continue
            elif message.transport == Transport.COLLECTIVE:
                yield from self.collective(step.action, message.needs)
            elif step.action in (Action.WAIT, Action.AWAIT):
                while not self.is_through(step.message):
                    yield False
            else:
                self.post(step.message)
            yield True

    def collective(self, action, parts):
        for part in (part for part in parts if not self.faults_of(part)):
            if action == Action.POST_SEND:
                self.post(part)
            while action == Action.WAIT and not self.is_through(part):
                yield False

    def move(self, step, message):
        def picked(labels):
            return labels if step.rows is None else [labels[at] for at in step.rows]

        if faults := self.faults_of(step.message):
            if step.action == Action.UNPACK and not all(
                self.plan.messages[number].relayed for number in faults
            ):
                self.complaints.add(step.source)
        elif step.action == Action.PACK:
            self.write(step.message, step.at, picked(self.rows_for(step.source)))
        elif step.action == Action.COPY:
            self.write(step.message, step.at, picked(self.read(step.source)))
        else:
            rows = self.received[step.source]
            labels = self.read(step.message)[step.at : step.at + len(rows)]
            self.unpacked += zip(rows, labels, strict=True)

    def wire(self, number):
        message = self.plan.messages[number]
        ends = (self.rank, message.peer) if message.outgoing else (message.peer, self.rank)
        signal = number in {other.ready for other in self.plan.messages}
        return self.wires[*ends, message.transport, message.lane, signal]

    def post(self, number):
        self.wire(number)[self.plan.messages[number].outgoing].append((self, number))

    def is_through(self, number):
        message, (receives, sends) = self.plan.messages[number], self.wire(number)
        if message.buffer == Buffer.SHARED:
            if sends:
                self.take(number, *sends.popleft())
                return True
        elif receives and sends:
            (receiver, theirs), (sender, ours) = receives.popleft(), sends.popleft()
            receiver.take(theirs, sender, ours)
            receiver.through.add(theirs)
            sender.through.add(ours)
        return number in self.through


def new_wires():
    return defaultdict(lambda: (deque(), deque()))


def run_to_the_end(ranks, rng):
    running = {rank.rank: rank.steps() for rank in ranks}
    while running:
        got_further = False
        for rank in rng.permutation(list(running)).tolist():
            for _ in range(rng.integers(1, 12)):
                outcome = next(running[rank], None)
                got_further |= outcome is not False
                if outcome is None:
                    del running[rank]
                if not outcome:
                    break
        assert got_further, f"deadlock among ranks {sorted(running)}"
