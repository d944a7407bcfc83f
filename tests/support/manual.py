"""The manual's samples, as they are printed."""

import re

from launching import ROOT


def samples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
