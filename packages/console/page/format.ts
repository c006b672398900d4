export const NONE = '–';

const WHOLE = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const TENTHS = new Intl.NumberFormat('en', { maximumFractionDigits: 1 });
const LIST = new Intl.ListFormat('en-GB');

export function figure(value: number | null | undefined): string {
  if (value === null || value === undefined) return NONE;
  return (value < 10 ? TENTHS : WHOLE).format(value);
}

export function count(amount: number, noun: string): string {
  return `${figure(amount)} ${noun}${amount === 1 ? '' : 's'}`;
}

export function listOf(names: readonly string[]): string {
  return LIST.format(names);
}

export function timeOfDay(timeMs: number): string {
  return new Date(timeMs).toLocaleTimeString('en-GB');
}
