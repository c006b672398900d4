import { checkSettings, DEFAULT_SETTINGS, LIMITS, Settings } from '@strongkv/wire';
import { expect, test } from 'vitest';

const settingsWith = (count, addressOf) => ({
  ...DEFAULT_SETTINGS,
  faults: 0,
  members: Array.from({ length: count }, (_, index) => ({
    id: String(index).padEnd(64, '-'),
    publicKey: new Uint8Array(32).fill(index),
    address: addressOf(index),
  })),
});

// Settings that no header could announce would stop the cluster for good.
test('the largest settings fit a header', () => {
  const largest = settingsWith(LIMITS.members, (index) => `${'h'.repeat(253)}:${10_000 + index}`);
  expect(Settings.encode(checkSettings(largest, 'test')).length).toBeLessThan(LIMITS.headerBytes - 1024);
});

test.each([`${'h'.repeat(254)}:1`, `[${'0'.repeat(46)}]:1`])('a longer address is refused', (address) => {
  expect(() =>
    checkSettings(
      settingsWith(1, () => address),
      'test',
    ),
  ).toThrow('members[0].address must be HOST:PORT');
});
