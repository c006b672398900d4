// A progress bar on standard error, if that is a terminal.
const REDRAW_MS = 100;
const BAR_WIDTH = 30;
const ERASE_LINE = '\r\x1b[K';

export class ProgressBar {
  readonly isShown: boolean;
  private drawnAtMs = Number.NEGATIVE_INFINITY;

  constructor(isWanted = true) {
    this.isShown = isWanted && process.stderr.isTTY === true && process.env.TERM !== 'dumb';
  }

  /** Without a fraction, the label alone is shown. */
  update(label: string, fraction: number | undefined): void {
    if (!this.isShown || performance.now() - this.drawnAtMs < REDRAW_MS) return;
    this.drawnAtMs = performance.now();
    const line = fraction === undefined ? label : `${bar(Math.min(1, fraction))} ${label}`;
    // A line that wraps could not be erased.
    process.stderr.write(ERASE_LINE + line.slice(0, (process.stderr.columns || 80) - 1));
  }

  async during<Result>(work: () => Promise<Result>): Promise<Result> {
    try {
      return await work();
    } finally {
      if (this.isShown) process.stderr.write(ERASE_LINE);
    }
  }
}

function bar(fraction: number): string {
  const filled = '#'.repeat(Math.floor(fraction * BAR_WIDTH));
  return `[${filled.padEnd(BAR_WIDTH, '-')}] ${String(Math.floor(fraction * 100)).padStart(3)}%`;
}
