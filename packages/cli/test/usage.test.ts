import { readFileSync } from 'node:fs';
import { generateKeyFile } from '@strongkv/wire';
import type { Command } from 'commander';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { hostsOption, size } from '../src/options/cluster-plan.js';
import { moveLeadingOptions } from '../src/options/leading-options.js';
import { duration, milliseconds } from '../src/options/parsers.js';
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
    ['init --dir c --hosts a:b', /HOST:PORT/],
    ['init --dir c --hosts 7400', /HOST:PORT/],
    ['init --dir c --hosts a,,b', /HOST:PORT/],
    ['init --dir c --hosts 0.0.0.0:7400', /at which others reach it/],
    ['member move a ::', /at which others reach it/],
    ['init --dir c --replicas 3 --delta-ms 11s', /from 1 to 10000/],
    ['get a --timeout 1h30', /duration/],
    ['get a --timeout 2months', /duration/],
    ['--key a.key gte a', /unknown command 'gte'/],
    ['init --dir c --hosts a:1 --base-port 1', /cannot be used with/],
    ['init --dir c --replicas 3 --base-port 65534', /no room for 3 ports/],
    ['init --dir c --replicas 3 --quota 5Gbit', /512MiB or 8GiB/],
  ])('is one line and status 2: %j', async (line, cause) => {
    const { status, stdout, stderr } = await run(line);
    expect(stderr).toMatch(cause);
    expect(stderr).toMatch(/^strongkv: \P{Cc}+\n$/u);
    expect({ status, stdout }).toEqual({ status: 2, stdout: '' });
  });

  it('never repeats a key file that was given in the wrong place', async () => {
    const key = generateKeyFile();
    const json = JSON.stringify(key);
    const utf16 = Buffer.from(`\uFEFF${json}`, 'utf16le').toString('base64');
    for (const given of [json, btoa(json), utf16, btoa(JSON.stringify(key, null, 2)).replace(/.{76}/g, '$&\n')]) {
      for (const line of [`access grant ${given} --role read`, `get a --kee=${given}`, given]) {
        const { stderr } = await run(line);
        expect(stderr).toContain('(hidden)');
        for (const secret of [key.secretKey, given.slice(-60, -30)]) expect(stderr).not.toContain(secret);
      }
    }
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

it('values are taken as people type them', () => {
  const minutes = ['1d', '1h30m', '1h 30m', '5min', '5 Minutes', '60S'].map((text) => duration(text) / 60_000);
  expect(minutes).toEqual([1440, 90, 90, 5, 5, 1]);
  expect(['100', '100ms', '1s'].map(milliseconds(1, 10_000))).toEqual([100, 100, 1000]);
  expect(['8GB', '8Gi', '8 GiB', '8g'].map(size)).toEqual([8e9, 2 ** 33, 2 ** 33, 2 ** 33]);
  expect(hostsOption().parseArg(' a, b:1 ::1,[::2]:3, ')).toEqual(['a:7400', 'b:1', '[::1]:7400', '[::2]:3']);
});

it.each([
  ['--cluster c --json get a', 'get --cluster c --json a'],
  ['--key=k member list', 'member list --key=k'],
  ['--timeout 1s set -- --key v', 'set --timeout 1s -- --key v'],
  ['--key get lock get -- get', 'lock --key get get -- get'],
])('shared options may come before the command: %s', (given, moved) => {
  expect(moveLeadingOptions(createProgram(), given.split(' ')).join(' ')).toBe(moved);
});
