"""The class of every figure. Importing this module imports matplotlib."""

from io import BytesIO

from matplotlib.figure import Figure


class Canvas(Figure):
    """A figure that shows itself in a notebook without pyplot, which would keep it in memory for good."""

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()
