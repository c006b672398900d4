// Rate and latency over time, from what the replicas report. A probe of our own could make an idle cluster work.
import type { Latency } from '@strongkv/wire';
import type { Sample } from './api-types.js';
import { CONSOLE_LIMITS } from './limits.js';

export interface Progress {
  readonly height: number | null;
  readonly revision: number | null;
}

export class ThroughputHistory {
  samples: readonly Sample[] = [];
  private last: (Progress & { readonly atMs: number }) | undefined;

  add(progress: Progress, latencies: readonly Latency[], atMs: number): void {
    const { last } = this;
    this.last = { ...progress, atMs };
    if (last === undefined) return;
    const rateOf = (name: keyof Progress): number | null => {
      const [before, after] = [last[name], progress[name]];
      return before === null || after === null ? null : (1000 * Math.max(0, after - before)) / (atMs - last.atMs);
    };
    const sample = {
      atMs,
      writesPerSecond: rateOf('revision'),
      blocksPerSecond: rateOf('height'),
      meanMs: medianMs(latencies.map(({ meanMicros }) => meanMicros)),
      slowestMs: medianMs(latencies.map(({ slowestMicros }) => slowestMicros)),
    };
    this.samples = [...this.samples.filter((each) => each.atMs >= atMs - CONSOLE_LIMITS.chartMs), sample];
  }
}

function medianMs(micros: number[]): number | null {
  const median = micros.sort((a, b) => a - b)[(micros.length - 1) >> 1];
  return median === undefined ? null : median / 1000;
}
