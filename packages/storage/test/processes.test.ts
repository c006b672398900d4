// Faults that need a real process. These run the build.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmod, readdir, readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { newDirectory, open, pageOf, scratch, textOf } from './support.js';

const WRITER = [process.execPath, fileURLToPath(new URL('writer.js', import.meta.url))];

const works = (command: string, ...rest: string[]): boolean => spawnSync(command, rest).status === 0;
const canMount = works('unshare', '-rm', 'mount', '-t', 'tmpfs', 'tmpfs', '/tmp');
const canTrace = works('strace', 'true');

async function run([command = '', ...rest]: string[], killAfterLines = Infinity): Promise<string[]> {
  const child = spawn(command, rest, { stdio: ['ignore', 'pipe', 'inherit'] });
  onTestFinished(() => void child.kill('SIGKILL'));
  const closed = once(child, 'close');
  const lines: string[] = [];
  for await (const line of createInterface(child.stdout)) {
    if (lines.push(line) === killAfterLines) child.kill('SIGKILL');
  }
  await closed;
  return lines;
}

/** The store holds whole batches from the first on, and all that were acknowledged. */
async function expectNothingLost(path: string, lines: string[]): Promise<void> {
  const acknowledged = Number(lines.findLast((line) => line.startsWith('acknowledged'))?.split(' ')[1]);
  const { store, disk } = await open(path);
  const last = Number(textOf(store.get('vlast')));
  expect([acknowledged, acknowledged + 1]).toContain(last);
  const keys = (await pageOf(store, { from: 's', to: 't' })).rows.map(({ key }) => key);
  expect(keys).toEqual(Array.from({ length: last }, (_, index) => `s${index + 1}`).sort());
  await disk.close();
}

test('kill -9, again and again, loses nothing that was acknowledged', async () => {
  const path = await newDirectory();
  for (const count of [1, 7, 30, 3, 90]) {
    await expectNothingLost(path, await run([...WRITER, path, '2000', '50000'], count));
  }
});

test('a write error is reported once, and nothing is acknowledged after it', async () => {
  const path = await newDirectory();
  const lines = await run(['sh', '-c', 'ulimit -f 400 && exec "$@"', 'sh', ...WRITER, path, '100', '20000']);
  expect(lines.filter((line) => !/^acknowledged \d+$/.test(line))).toEqual([lines.at(-1)]);
  expect(lines.at(-1)).toMatch(/^failed disk-full: cannot write to .*File too large.*raise the limit/);
  await expectNothingLost(path, lines);
});

test.runIf(canMount)('a full disk stops the store, which goes on once there is room (needs unshare)', async () => {
  const [path, disk, copy] = await Promise.all([newDirectory(), scratch(), scratch()]);
  const script = `path=$1 disk=$2 copy=$3; shift 3
    mount -t tmpfs -o size=2m tmpfs "$disk" && cp -r "$path" "$disk/data" || exit
    head -c 1500000 /dev/zero > "$disk/ballast"
    "$@" "$disk/data" 100 20000
    "$@" "$disk/data" 1 20000
    rm "$disk/ballast"
    "$@" "$disk/data" 2 20000
    cp -r "$disk/data" "$copy/data"`;
  const lines = await run(['unshare', '-rm', 'sh', '-c', script, 'sh', path, disk, copy, ...WRITER]);
  expect(lines.slice(-4)).toEqual([
    expect.stringMatching(/^failed disk-full: .*No space left on device.*free some space/),
    expect.stringMatching(/^refused disk-full: .*free some space/),
    expect.stringMatching(/^acknowledged \d+$/),
    expect.stringMatching(/^acknowledged \d+$/),
  ]);
  await expectNothingLost(join(copy, 'data'), lines);
});

test.runIf(canTrace)('each batch is written, synced once, counted, then acknowledged (needs strace)', async () => {
  const path = await newDirectory();
  const trace = join(await scratch(), 'trace');
  const calls = 'trace=write,pwrite64,fsync,fdatasync';
  await run(['strace', '-f', '-y', '-e', calls, '-o', trace, ...WRITER, path, '3', '10']);
  const signs = Object.entries({
    write: /write\(\d+<.*\.log>/,
    sync: /sync\(\d+<.*\.log>/,
    count: /write64\(\d+<.*\/journal\.counter>/,
    acknowledge: /"acknowledged/,
  });
  const lines = (await readFile(trace, 'utf8')).split('\n');
  const events = lines.flatMap((line) => signs.filter(([, sign]) => sign.test(line)).map(([name]) => name));
  const batch = ['write', 'sync', 'count', 'acknowledge'];
  expect(events).toEqual(['count', ...batch, ...batch, ...batch]);
});

test('a directory in use is refused, also after a second attempt from within', async () => {
  const path = await newDirectory();
  await open(path);
  await expect(open(`${path}/.`)).rejects.toMatchObject({ reason: 'in-use' });
  expect(await run([...WRITER, path, '1', '1'])).toEqual([expect.stringMatching(/^refused in-use: .*stop that/)]);
});

test('a directory that may not be read is refused, and not called damaged', async () => {
  const path = await newDirectory();
  const nobody = process.getuid?.() === 0 ? ['65534'] : [];
  await chmod(path, 0);
  const lines = await run([...WRITER, path, '1', '1', ...nobody]);
  await chmod(path, 0o700);
  expect(lines).toEqual([expect.stringMatching(/^refused no-permission: .*run as its owner/)]);
});

test.each(['.log', '.ldb', 'MANIFEST', 'CURRENT'])('a %s file that may not be read loses nothing', async (kind) => {
  const path = await newDirectory();
  const nobody = process.getuid?.() === 0 ? ['65534'] : [];
  if (nobody.length > 0) expect(works('chown', '-R', ...nobody, dirname(path))).toBe(true);
  const write = (): Promise<string[]> => run([...WRITER, path, '3', '1', ...nobody]);
  const lines = await write();
  const names = await readdir(join(path, 'journal'));
  const file = join(path, 'journal', names.find((name) => name.includes(kind)) ?? kind);

  await chmod(file, 0);
  expect(await write()).toEqual([expect.stringMatching(/^refused no-permission: /)]);
  await chmod(file, 0o600);
  await expectNothingLost(path, lines);
});
