// Programs keep working: a name may be added, and never taken away. ADD_PUBLIC_NAMES=1 adds today's to the list.
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { publicNames } from '../support/public-names.js';

const LIST = new URL('../fixtures/public-names.txt', import.meta.url);
const listed = () => readFileSync(LIST, 'utf8').split(/\r?\n/).filter(Boolean);

it('keeps every export, command, flag, metric and error code that was released', () => {
  const present = publicNames();
  if (process.env.ADD_PUBLIC_NAMES)
    writeFileSync(LIST, `${[...new Set([...listed(), ...present])].sort().join('\n')}\n`);
  expect(listed()).toEqual(expect.arrayContaining(['import strongkv connect', 'strongkv access grant --role']));
  expect(listed().filter((name) => !present.includes(name))).toEqual([]);
});
