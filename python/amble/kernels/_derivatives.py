"""A kernel's extension to rows that observe a derivative of the function."""

from dataclasses import dataclass, replace

from .._records import Node
from .._typing import Array
from ._columns import Columns
from ._nodes import CoregionNode, DifferentiatedNode, GradientNoiseNode
from ._parameters import Parameter
from ._scope import Scope


@dataclass
class ObservedGradients:
    """The columns in which derivatives are observed, and for each its step and its noise.

    The core sees a derivative times its step, which gives it about the size of the values.
    """

    columns: list[int]
    steps: list[float]
    variance: Array | None = None
    variance_bounds: str = "auto"

    def extend(self, scope: Scope, terms: list[Node], has_sloping_trend: bool) -> list[Node]:
        """The same terms for values and derivatives together, and then the derivatives' noise."""
        table = scope.tree.table
        varying = set[int]().union(*map(_varying_columns, terms))
        for column in self.columns:
            _require_known_slope(table, column)
            if column not in varying and not has_sloping_trend:
                raise ValueError(
                    f"gradients has values for {table.name_of(column)}, but the kernel does not "
                    "vary along it. Set them to NaN, or give the kernel that column"
                )
        table.marks_derivatives = True
        points = table.expand(scope.tree.x)
        extended: list[Node] = [DifferentiatedNode(points, children=[term]) for term in terms]
        noise = Parameter.of(self, "variance", (len(self.columns),), may_be_zero=True)
        if noise.fixed and not noise.standalone.any():
            # Without a fixed term, the search finds the overall scale in closed form.
            return extended
        scope.add(replace(noise, is_noise=True))
        return [*extended, GradientNoiseNode(self.steps, columns=self.columns)]


def _varying_columns(node: Node) -> set[int]:
    own = () if isinstance(node, CoregionNode) else node.columns
    numeric = set(own) - set(getattr(node, "categories", ()))
    return numeric.union(*map(_varying_columns, node.children))


def _require_known_slope(table: Columns, column: int) -> None:
    if any(column in read for _, read, _ in table.derived):
        raise ValueError(
            f"gradients has values for {table.name_of(column)}, which a Warped, FeatureMap or "
            "OnSphere kernel reads through a function whose derivative is unknown. Transform X "
            "and the gradients yourself"
        )
