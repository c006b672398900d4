// Commands that are shown for users to copy.

/** Under npm, `strongkv` itself is usually not on the user's PATH. */
function programName(): string {
  const { npm_command: command, npm_package_name: packageName } = process.env;
  if (command === 'start' && packageName === 'strongkv') return 'node bin/strongkv.js';
  return command === 'exec' ? 'npx strongkv' : 'strongkv';
}

export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

export function commandLine(...words: readonly string[]): string {
  return [programName(), ...words.map(shellWord)].join(' ');
}
