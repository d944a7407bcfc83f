"""Leaves out the traffic that is no part of the time loop, such as reading and writing files."""

from .summary import STRAY_SHARE, RecordedExchange

# Outside the main loop, an exchange is start-up if it has under 10 repeats, or under a fifth as
# many as the main loop.
_FEW_REPEATS, _FEW_SHARE = 10, 0.2
# Traffic that is rare is no exchange, if it also has under this share of the main loop's bytes.
_SLIGHT_SHARE = 0.001


def main_loop(exchanges: list[RecordedExchange]) -> RecordedExchange:
    """The exchange that repeats most. Stars, as when rank 0 hands out a file, come last."""
    return max(exchanges, key=lambda exchange: (not exchange.is_star, exchange.repeats))


def without_start_up(exchanges: list[RecordedExchange], run_ns: float) -> list[RecordedExchange]:
    main = main_loop(exchanges)
    if main.is_star:
        # A master's loop goes on into the second half of the run, and its start-up does not.
        return [exchange for exchange in exchanges if exchange.last_s > run_ns / 2e9]
    return [each for each in exchanges if not (_is_start_up(each, main) or _is_slight(each, main))]


def _is_start_up(exchange: RecordedExchange, main: RecordedExchange) -> bool:
    """What comes after the main loop, such as output, counts as start-up too."""
    is_outside = exchange.last_s < main.first_s or exchange.first_s > main.last_s
    is_brief = exchange.repeats < min(max(_FEW_REPEATS, _FEW_SHARE * main.repeats), main.repeats)
    # An earlier phase of the solver may have fewer steps, and yet more bytes.
    is_major = exchange.repeats >= _FEW_REPEATS and exchange.total_bytes > main.total_bytes
    return is_outside and (exchange.is_star or (is_brief and not is_major))


def _is_slight(exchange: RecordedExchange, main: RecordedExchange) -> bool:
    is_rare = exchange.repeats < STRAY_SHARE * main.repeats
    return is_rare and exchange.total_bytes < _SLIGHT_SHARE * main.total_bytes
