import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { duration } from '../src/options/parsers.js';
import { createProgram, main } from '../src/program.js';

afterEach(() => vi.restoreAllMocks());

async function run(line: string): Promise<{ status: number; stdout: string; stderr: string }> {
  const spies = [process.stdout, process.stderr].map((stream) => vi.spyOn(stream, 'write').mockReturnValue(true));
  const status = await main(line.split(' ').filter(Boolean));
  const [stdout = '', stderr = ''] = spies.map((spy) => spy.mock.calls.map(([text]) => text).join(''));
  return { status, stdout, stderr };
}

describe('wrong usage', () => {
  it.each([
    ['gte a', /unknown command 'gte' \(Did you mean get\?\)/],
    ['get', /missing required argument 'key'/],
    ['put a b c', /too many arguments/],
    ['get a --\x1b[2J\nx', /unknown option '--\\x1b\[2J\\x0ax'/],
    ['get a --limit 3', /add --prefix or --end/],
    ['get a --revision 1e3', /whole number/],
    ['get a --timeout soon', /duration/],
    ['get abc --hex', /pairs of hexadecimal digits/],
    ['put a \uFFFD', /send it to standard input/],
    ['put a b --lease xyz', /lease grant/],
    ['del a --all', /either a key or --all/],
    ['list a --start b', /either a prefix/],
    ['access grant app.key --role read', /64 hexadecimal digits/],
    [`access grant ${'a'.repeat(64)} --role root`, /read, write, admin/],
    ['bench scan', /put, get, txn, clean/],
    ['bench --count 5 --duration 1s', /cannot be used with/],
    ['bench --clients 1000 --in-flight 1000', /lower one of them/],
    ['console --listen 0.0.0.0:7380', /loopback.*SSH tunnel/],
    ['dev --console example.com:0', /loopback/],
    ['init --dir c', /--replicas or --hosts/],
    ['init --dir c --replicas 0', /from 1 to 31/],
    ['init --dir c --replicas 3 --hosts a:1', /--hosts names 1/],
    ['init --dir c --hosts a:1,a:1', /a:1 is there twice/],
    ['init --dir c --hosts a', /HOST:PORT/],
    ['init --dir c --hosts a:1 --base-port 1', /cannot be used with/],
    ['init --dir c --replicas 3 --base-port 65534', /no room for 3 ports/],
    ['init --dir c --replicas 3 --quota 5GB', /512MiB or 8GiB/],
  ])('is one line and status 2: %j', async (line, cause) => {
    const { status, stdout, stderr } = await run(line);
    expect(stderr).toMatch(cause);
    expect(stderr).toMatch(/^strongkv: \P{Cc}+\n$/u);
    expect({ status, stdout }).toEqual({ status: 2, stdout: '' });
  });

  it('shows the help if there is no command', async () => {
    expect(await run('')).toMatchObject({ status: 2, stderr: expect.stringContaining('Usage: strongkv') });
  });
});

describe('help', () => {
  it('and the version go to standard output', async () => {
    expect(await run('put --help')).toMatchObject({ status: 0, stdout: expect.stringContaining('Examples:') });
    expect((await run('--version')).stdout).toMatch(/^\d+\.\d+\.\d+$/m);
  });

  it('names no command that docs/cli.md leaves out', () => {
    const manual = readFileSync(new URL('../../../docs/cli.md', import.meta.url), 'utf8');
    const names = createProgram().commands.map((command: Command) => command.name());
    expect(names.filter((name) => !new RegExp(`(\`|strongkv )${name}\\b`).test(manual))).toEqual([]);
  });
});

it('a duration is in seconds unless it has a unit', () => {
  expect(['10', '1.5s', '250ms', '2m', '1h'].map(duration)).toEqual([10_000, 1500, 250, 120_000, 3_600_000]);
});
