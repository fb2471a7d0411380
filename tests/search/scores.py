"""Scoring functions that need no model."""

from tests.results.examples import peaked_evidence


class Planted:
    """A scoring function that sees the changes {index: strength} inside each span."""

    def __init__(self, changes, **fields):
        self.changes, self.fields, self.asked = changes, fields, []

    def evidence(self, start, end):
        inside = {t - start + 1: height for t, height in self.changes.items() if start <= t < end}
        return peaked_evidence(end - start + 1, inside, **self.fields)

    def __call__(self, spans):
        self.asked += spans
        return [self.evidence(*span) for span in spans]


class Scripted(Planted):
    """Sees different changes in the spans named in `script`."""

    def __init__(self, changes, script):
        super().__init__(changes)
        self.script = script

    def evidence(self, start, end):
        return Planted(self.script.get((start, end), self.changes)).evidence(start, end)
