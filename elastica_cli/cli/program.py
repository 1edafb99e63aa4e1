"""`elastica` itself: its commands, its version, and its exit status."""

import os
import signal
import sys
import threading
from collections.abc import Sequence
from importlib import import_module

import click

from elastica_cli import __version__
from elastica_cli.cli.terminal import Terminal
from elastica_cli.errors import SettingsError, explain, unknown

COMMANDS = ("denoise", "compare", "inspect", "metrics", "presets", "reproduce")
DONE, FAILED, WRONG_CALL, INTERRUPTED = 0, 1, 2, 130


class _Commands(click.Group):
    """Imports a command when it is asked for, and keeps the command line as it was typed."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["arguments"] = list(args)
        return super().parse_args(ctx, args)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            return getattr(import_module(f"{__package__}.{cmd_name}"), cmd_name)
        if ctx.resilient_parsing:
            return None
        if os.path.exists(cmd_name):
            raise SettingsError(
                f"name a command first, as in: elastica denoise {cmd_name} -o OUTPUT"
            )
        raise unknown("command", cmd_name, COMMANDS)


def _print_version(ctx: click.Context, param: click.Parameter, wanted: bool) -> None:
    if wanted and not ctx.resilient_parsing:
        from elastica_cli import native

        name = native.instruction_set()
        cause = "ELASTICA_KERNEL=none" if native.instruction_sets() else native.MISSING
        click.echo(f"elastica {__version__}, kernel: {name or f'none, so NumPy runs; {cause}'}")
        ctx.exit()


@click.group(
    cls=_Commands,
    invoke_without_command=True,
    subcommand_metavar="COMMAND [ARGS]...",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Print the version and the kernel in use.",
)
@click.pass_context
def elastica(ctx: click.Context) -> None:
    """Remove noise from images and stacks with Euler's elastica model.

    \b
    Examples:
      elastica denoise in.png -o out.png
      elastica denoise scans/ -o clean/ -r --report report.html
      elastica denoise --help
    """
    if ctx.invoked_subcommand is None:
        click.echo(ctx.get_help(), err=True)
        ctx.exit(WRONG_CALL)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    terminal = Terminal()
    in_charge = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_charge else None
    try:
        status = elastica.main(arguments, "elastica", standalone_mode=False, obj=terminal)
        if sys.stdout:
            sys.stdout.flush()
        return status or DONE
    except (click.Abort, KeyboardInterrupt):
        return INTERRUPTED
    except click.UsageError as error:
        where = error.ctx.command_path if error.ctx else "elastica"
        terminal.error(f"{' '.join(error.format_message().split())} (see {where} --help)")
        return WRONG_CALL
    except Exception as error:
        import traceback

        if isinstance(error, OSError) and isinstance(error.__context__, KeyboardInterrupt):
            return INTERRUPTED  # click ends the line after ^C, and standard error may be gone.
        if isinstance(error, BrokenPipeError):
            return FAILED  # Its reader, such as `head`, has seen enough.
        terminal.traceback(traceback.format_exc())
        terminal.error(explain(error))
        return WRONG_CALL if isinstance(error, SettingsError) else FAILED
    finally:
        if in_charge:
            signal.signal(signal.SIGTERM, previous)
