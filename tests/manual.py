"""The code blocks of the manual. ``python tests/manual.py PAGE`` runs a page's here."""

import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt


class Block(NamedTuple):
    """A fenced block, whose code starts after the page's line ``line``."""

    language: str
    code: str
    line: int

    @property
    def is_code(self):
        return self.language in ("python", "sh")

    @property
    def runs(self):
        return self.is_code and not self.code.startswith("# Fragment: ")

    @property
    def placed(self):
        """The code, moved down so that an error names the page's own line."""
        return "\n" * self.line + self.code


def read_blocks(page):
    return [
        Block(token.info.partition(" ")[0], token.content, token.map[0] + 1)
        for token in MarkdownIt().parse(page.read_text("utf-8"))
        if token.type == "fence"
    ]


def run(page):
    """Run the blocks in order. Those in Python share their variables."""
    variables = {"__name__": "__main__"}
    for block in read_blocks(page):
        if block.runs and block.language == "python":
            exec(compile(block.placed, page, "exec"), variables)
        elif block.runs:
            shell = ["bash", "-euo", "pipefail", "-c", block.placed, str(page)]
            subprocess.run(shell, check=True, stdin=subprocess.DEVNULL)


if __name__ == "__main__":
    del sys.path[0]  # a reader does not have the tests' helpers
    run(Path(sys.argv[1]))
