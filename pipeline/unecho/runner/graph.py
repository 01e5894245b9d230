"""A workflow's steps and outputs as a tree, which grows from the input."""

import os
from dataclasses import dataclass, field

from unecho.core.options import OutputName
from unecho.formats.segy import ExportOptions
from unecho.formats.yaml_text import Place
from unecho.methods.base import Step

SOURCE = -1
"""The number of the input, where a node's number is expected."""


@dataclass(frozen=True)
class Node:
    parent: int
    step: Step
    where: str
    """The file and line, for messages."""
    hidden: bool = False
    """Added for the report, and left out of the log and the record."""
    place: Place = ()
    """Where it stands in the document, if it does."""


@dataclass(frozen=True)
class Output:
    path: str
    node: int
    side: str | None = None
    """The step's field that holds the path; None for what the step passes on."""
    export: ExportOptions = field(default_factory=ExportOptions)
    where: str = ""
    hidden: bool = False
    """Not named by the workflow: a summary that the report reads."""
    lists_notes: bool = False
    """Whether it is the CSV file of all its step's notes."""

    @property
    def is_document(self) -> bool:
        """Whether the driver writes it whole, as it does picks, and not the workers by block."""
        return bool(self.side) and not self.lists_notes and self.path.lower().endswith(".csv")


@dataclass
class Graph:
    """Nodes are numbered by their place in the list, each after its parent."""

    nodes: list[Node] = field(default_factory=list)
    outputs: list[Output] = field(default_factory=list)

    @property
    def visible(self) -> list[Output]:
        """The outputs that the workflow names."""
        return [output for output in self.outputs if not output.hidden]

    def add(
        self, parent: int, step: Step, where: str, hidden: bool = False, place: Place = ()
    ) -> int:
        """Add a step, with the outputs that its own fields name, and return its number."""
        self.nodes.append(Node(parent, step, where, hidden, place))
        number = len(self.nodes) - 1
        for name, value in step:
            if isinstance(value, OutputName):
                listing = name == step.notes_file
                output = Output(str(value), number, name, where=where, lists_notes=listing)
                self.outputs.append(output)
        return number

    def add_unnamed_documents(self) -> None:
        """Put each beside the first output that depends on its step, as in stack.picks.csv."""
        for number, node in enumerate(self.nodes):
            for name in node.step.unnamed_documents():
                below = (i for i, o in enumerate(self.outputs) if number in self.lineage(o.node))
                if (place := next(below, None)) is not None:
                    path = f"{os.path.splitext(self.outputs[place].path)[0]}.{name}.csv"
                    self.outputs.insert(place, Output(path, number, name, where=node.where))

    def lineage(self, number: int) -> list[int]:
        """The nodes from the input to this one, in order."""
        chain = []
        while number != SOURCE:
            chain.append(number)
            number = self.nodes[number].parent
        return chain[::-1]

    def children(self, number: int) -> list[int]:
        return [child for child, node in enumerate(self.nodes) if node.parent == number]

    def last_named(self, number: int) -> int:
        """The node itself, or the nearest before it that the workflow names."""
        return max((n for n in self.lineage(number) if not self.nodes[n].hidden), default=SOURCE)

    def needed(self, outputs: list[Output]) -> list[int]:
        """The nodes that some outputs depend on, in order."""
        return sorted({number for output in outputs for number in self.lineage(output.node)})
