// The page's calls to the console. Addresses are relative, and so carry the token.
import { useCallback, useEffect, useRef, useState } from 'preact/hooks';
import type { Calls, Live } from '../src/api-types.js';

const POLL_MS = 1000;
const LEAST_PAUSE_MS = 200;
const GONE = 'the console does not answer: start it again, and open the new address that it prints';

export async function call<Name extends keyof Calls>(name: Name, fields: Calls[Name][0]): Promise<Calls[Name][1]> {
  const request = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(fields) };
  const response = await fetch(`api/${name}`, request).catch(() => Promise.reject(new Error(GONE)));
  if (!response.ok) throw new Error((await response.text()).trim());
  return response.json();
}

/** As a sentence. */
export function problemOf(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  return `${message.replace(/^(?!replica-)./, (first) => first.toUpperCase())}.`;
}

export interface Polled {
  /** The last that arrived. */
  readonly live: Live | undefined;
  readonly problem: string | undefined;
  /** Resolves once the page shows an answer that was asked for after this call. */
  refresh(): Promise<void>;
}

export function useLive(): Polled {
  const [state, setState] = useState<Omit<Polled, 'refresh'>>({ live: undefined, problem: undefined });
  const counts = useRef({ asked: 0, shown: 0 }).current;
  const refresh = useCallback(async () => {
    const turn = ++counts.asked;
    const change = await call('live', {}).then(
      (live) => ({ live, problem: undefined }),
      (error: unknown) => ({ problem: problemOf(error) }),
    );
    if (turn < counts.shown) return;
    counts.shown = turn;
    setState((old) => ({ ...old, ...change }));
  }, [counts]);
  useEffect(() => {
    const poll = async (): Promise<void> => {
      const nextMs = performance.now() + POLL_MS;
      await refresh();
      setTimeout(poll, Math.max(LEAST_PAUSE_MS, nextMs - performance.now()));
    };
    void poll();
  }, [refresh]);
  return { ...state, refresh };
}
