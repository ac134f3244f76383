"""What a predictor's variables are called in a user's model. It imports no PyMC."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Naming:
    """Call it with a variable's name in a factory's model, for the name that it has in the user's."""

    name: str = ""
    """The name that the user gave the predictor or field."""
    is_field: bool = False
    scope: str = ""
    """What PyMC puts first in a model that has a name, such as ``north::``."""

    def __call__(self, usual: str) -> str:
        """An element keeps its label: ``beta[x]`` becomes ``NAME_beta[x]``."""
        usual, bracket, label = usual.partition("[")
        if self.is_field:  # It has one term, so its variables need not say which.
            usual = "_".join(word for word in usual.split("_") if word != "space")
        return self.scope + "_".join(word for word in (self.name, usual) if word) + bracket + label

    @property
    def total(self) -> str:
        """The variable that is the sum of all the terms."""
        return self("" if self.is_field else "predictor")

    @property
    def label(self) -> str:
        """What tables and files call that sum."""
        return self.term("").rstrip("_") or "predictor"

    def term(self, usual: str) -> str:
        """What they call one of its terms."""
        return self(usual).replace("::", "_")
