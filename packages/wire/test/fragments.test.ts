import { EMPTY, FragmentReassembler, fragmentsOf, KEEPALIVE_FRAGMENT, LIMITS, ReplicaMessage } from '@strongkv/wire';
import { expect, test } from 'vitest';

const partOf = (bytes: number): Uint8Array =>
  ReplicaMessage.encode({ type: 'part', height: 1, part: 1, data: new Uint8Array(bytes).map((_, index) => index) });
const fragment = (data: Uint8Array, isLast = false): Uint8Array =>
  ReplicaMessage.encode({ type: 'fragment', data, isLast });

test.each([0, 8182, 8183, 16_372, 16_373, 16_374, LIMITS.replicaFrameBytes - 20])('%i bytes arrive whole', (bytes) => {
  const reassembler = new FragmentReassembler();
  const frame = partOf(bytes);
  const frames = [KEEPALIVE_FRAGMENT, ...fragmentsOf(frame), KEEPALIVE_FRAGMENT, ...fragmentsOf(frame)];
  const messages = frames.flatMap((each) => reassembler.add(each) ?? []);
  expect(messages.map((message) => Buffer.compare(ReplicaMessage.encode(message), frame))).toEqual([0, 0]);
});

test.each([
  ['is too long', [fragment(new Uint8Array(8193))]],
  ['too many fragments', Array(513).fill(fragment(Uint8Array.of(1)))],
  ['within fragments', [fragment(fragment(EMPTY), true)]],
])('refuses: %s', (problem, frames) => {
  const reassembler = new FragmentReassembler();
  expect(() => frames.map((frame) => reassembler.add(frame))).toThrow(problem);
});
