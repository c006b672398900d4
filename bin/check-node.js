// Runs before all else, and in syntax that old versions of Node can read.
import { readFileSync } from 'node:fs';

const { engines } = JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8'));
const needed = engines.node.replace('>=', '');

if (process.versions.node.localeCompare(needed, undefined, { numeric: true }) < 0) {
  process.stderr.write(`strongkv: this is Node ${process.versions.node}: install Node ${needed} or later\n`);
  process.exit(1);
}
