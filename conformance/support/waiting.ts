import { vi } from 'vitest';

/** `eventually` for outside programs, which take longer and are dearer to ask. The limit only ends a hung test. */
export function patiently<Value>(check: () => Value | Promise<Value>): Promise<Value> {
  return vi.waitFor(check, { timeout: 240_000, interval: 500 });
}
