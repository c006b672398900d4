// V8's defaults suit a page or a script. A server lives long, and moves far more bytes than its small heap holds.
import { setFlagsFromString } from 'node:v8';

/** Call it once the server has loaded, because V8 drops its cache of compiled modules when a flag changes. */
export function tuneV8ForServer(): void {
  // Buffers count against the heap's room to grow, so with the default every 8 MiB of values costs a full collection.
  // Fourfold is the most that V8 would choose by itself.
  setFlagsFromString('--heap-growing-percent=300');
  if (!process.versions.node.startsWith('20.')) return;
  // Node 20 has only the costly optimizer, which takes a quarter of the CPU for a replica's first thousands of blocks.
  // Less inlining makes it cheap enough to start sooner. Starting sooner still would slow the first seconds.
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=100');
  setFlagsFromString('--interrupt-budget=35000');
}
