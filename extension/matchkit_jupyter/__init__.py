"""The `%%nnmatch` magic and the explorer. They use only matchkit's public interface."""

from IPython.core.interactiveshell import InteractiveShell

from matchkit_jupyter.completion import install_completer
from matchkit_jupyter.magic import MatchMagics

__all__ = ["load_ipython_extension"]


def load_ipython_extension(shell: InteractiveShell) -> None:
    shell.register_magics(MatchMagics)
    install_completer(shell)
