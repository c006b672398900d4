const listenersBySignal = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Gives a function that stops listening. Thousands of calls may share a signal, and they share one listener on it:
 * more would be slow to remove, and make Node warn of a leak.
 */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const listeners = listenersBySignal.get(signal) ?? listenTo(signal);
  listeners.add(listener);
  return () => listeners.delete(listener);
}

function listenTo(signal: AbortSignal): Set<() => void> {
  const listeners = new Set<() => void>();
  listenersBySignal.set(signal, listeners);
  const notify = (): void => {
    for (const listener of listeners) listener();
  };
  signal.addEventListener('abort', notify, { once: true });
  return listeners;
}
