// The options that most commands share may also come before the command, as they do in an alias.
import type { Command } from 'commander';

const SHARED = /^--(?:(cluster|key|timeout)(=.*)?|json)$/s;

/** Moves them to just after the command's name, where a later one of the same name still wins. */
export function moveLeadingOptions(program: Command, argv: readonly string[]): string[] {
  const rest = [...argv];
  const leading: string[] = [];
  for (let match = SHARED.exec(rest[0] ?? ''); match; match = SHARED.exec(rest[0] ?? '')) {
    leading.push(...rest.splice(0, match[1] && !match[2] ? 2 : 1));
  }
  const names: string[] = [];
  for (let command = subcommandOf(program, rest[0]); command; command = subcommandOf(command, rest[0])) {
    names.push(...rest.splice(0, 1));
  }
  // Without a command, the error or the help is about that.
  return names.length === 0 ? rest : [...names, ...leading, ...rest];
}

function subcommandOf(parent: Command, name = ''): Command | undefined {
  return parent.commands.find((command) => command.name() === name || command.aliases().includes(name));
}
