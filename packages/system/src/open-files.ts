export const RAISE_OPEN_FILE_LIMIT = 'raise the limit on open files (ulimit -n, or LimitNOFILE under systemd)';

let limit: number | undefined;

/** How many files and sockets this process may have open. Node has raised the soft limit as far as it can. */
export function openFileLimit(): number {
  limit ??= readLimit();
  return limit;
}

/** Node tells it only in its diagnostic report. That says "unlimited" for no limit, and nothing on Windows. */
function readLimit(): number {
  // Or the report would look up the name of every socket's address.
  const report = Object.assign(process.report, { excludeNetwork: true }).getReport();
  const soft = (report as { userLimits?: { open_files?: { soft?: unknown } } }).userLimits?.open_files?.soft;
  return typeof soft === 'number' ? soft : Number.POSITIVE_INFINITY;
}
