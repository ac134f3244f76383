"""A term as it is asked for, by the text of ``terms=`` or by a factory's option."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from .language.parsing import Node
from .loadings import Coupling
from .shape import Shape

type Kind = Callable[..., Shape]
"""It takes a `Use`, and then the arguments and options that follow the term's column."""


@dataclass(frozen=True, eq=False)
class Request:
    """A call such as ``icar(area) * rw1(time)``, with the name that its parameters and its effect take.

    The other fields are what a factory adds to the call. They change names, priors and how outcomes are tied,
    and never the structure.
    """

    call: Node
    name: str
    coupling: Coupling | None = None
    """Gives each outcome a field of its own, and says how they are tied. Without it they share one."""
    shared_mixing: bool = True
    """Whether the coupling's columns have one mixing parameter."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Names that replace the usual ones, as ``mixing`` does ``mixing_space``."""
    words: str = ""
    """The term in a sentence, in place of its kind's words."""
    kind: Kind | None = None
    """A kind that is not among those that users can write."""

    @property
    def is_option(self) -> bool:
        """Whether the term stands for a factory's option, and was not written in ``terms=``."""
        return self.coupling is not None

    def named(self, *words: str) -> str:
        """A name from words such as ``("rho", NAME)`` or ``(NAME, "piece")``, or its alias."""
        name = "_".join(word for word in words if word)
        return self.aliases.get(name, name)
