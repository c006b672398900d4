// A closed loop: each caller starts its next call when its last one has ended.
import { createHistogram, type Histogram } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Target } from './target.js';

const PROGRESS_MS = 250;
/** A call that is refused at once would otherwise be repeated without the event loop ever turning. */
const PAUSE_AFTER_ERROR_MS = 10;

export type LoadCall = (target: Target) => Promise<unknown>;

/** No call starts after the duration, the count or the signal, whichever comes first. */
export interface LoadPlan {
  readonly targets: readonly Target[];
  /** Callers on each target. */
  readonly inFlight: number;
  readonly durationMs?: number | undefined;
  readonly count?: number | undefined;
  /** How long each caller rests after a call. */
  readonly pauseMs?: number | undefined;
  readonly signal?: AbortSignal | undefined;
  readonly onProgress?: ((progress: LoadProgress) => void) | undefined;
}

export interface LoadProgress {
  readonly succeeded: number;
  readonly failed: number;
  readonly elapsedMs: number;
}

export type Latencies = Readonly<Record<'min' | 'mean' | 'p50' | 'p90' | 'p99' | 'p999' | 'max', number>>;

export interface LoadResult extends LoadProgress {
  /** Calls that succeeded, over the time until the last call ended. */
  readonly perSecond: number;
  /** Of the calls that succeeded, to three digits. Null if none did. */
  readonly latencyMs: Latencies | null;
  /** By code, each with its first message. */
  readonly errors: Readonly<Record<string, { readonly count: number; readonly message: string }>>;
}

export async function runLoad(call: LoadCall, plan: LoadPlan): Promise<LoadResult> {
  const { targets, inFlight, durationMs = Infinity, count = Infinity, pauseMs, signal, onProgress } = plan;
  const microseconds = createHistogram();
  const errors: Record<string, { count: number; message: string }> = {};
  const startMs = performance.now();
  let [started, succeeded, failed] = [0, 0, 0];
  const progress = (): LoadProgress => ({ succeeded, failed, elapsedMs: performance.now() - startMs });

  const keepCalling = async (target: Target): Promise<void> => {
    while (started < count && !signal?.aborted) {
      const calledMs = performance.now();
      if (calledMs - startMs >= durationMs) return;
      started++;
      try {
        await call(target);
        microseconds.record(Math.max(1, Math.round((performance.now() - calledMs) * 1000)));
        succeeded++;
        if (pauseMs) await sleep(pauseMs);
      } catch (error) {
        const { code = 'UNKNOWN', message } = error as NodeJS.ErrnoException;
        errors[code] ??= { count: 0, message };
        errors[code].count++;
        failed++;
        await sleep(PAUSE_AFTER_ERROR_MS);
      }
    }
  };

  const timer = onProgress && setInterval(() => onProgress(progress()), PROGRESS_MS);
  // In turns, so that a small count is spread over all targets.
  await Promise.all(Array.from({ length: inFlight }, () => targets.map(keepCalling)).flat());
  clearInterval(timer);
  const end = progress();
  const latencyMs = succeeded > 0 ? latenciesOf(microseconds) : null;
  return { ...end, perSecond: (1000 * succeeded) / end.elapsedMs, latencyMs, errors };
}

function latenciesOf(microseconds: Histogram): Latencies {
  const at = (percent: number): number => microseconds.percentile(percent) / 1000;
  const { min, mean, max } = microseconds;
  return {
    min: min / 1000,
    mean: Math.round(mean) / 1000,
    p50: at(50),
    p90: at(90),
    p99: at(99),
    p999: at(99.9),
    max: max / 1000,
  };
}
