import { expect } from 'vitest';
import { isFree } from './ports.js';
import { eventually, type Launched } from './processes.js';

/** Waits until `strongkv dev` has done its put and get, and gives its replicas' process ids. */
export async function devReady(dev: Launched): Promise<number[]> {
  await dev.printed(/Ctrl-C stops/);
  expect(dev.stdout).toMatch(/put strongkv\/dev at revision \d+, get gave "hello"/);
  const [consoleUrl] = /http:\S+/.exec(dev.stdout);
  expect((await fetch(`${consoleUrl}main.js`)).status).toBe(200);
  return [...dev.stdout.matchAll(/pid (\d+)/g)].map((match) => Number(match[1]));
}

/** A replica holds its port until it ends. */
export function portsReleased(basePort: number, count: number): Promise<void> {
  return eventually(async () => {
    for (let index = 0; index < count; index++) expect(await isFree(basePort + index)).toBe(true);
  });
}
