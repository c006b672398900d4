import { open, realpath, rename, rm, stat } from 'node:fs/promises';

/** A reader sees the old file or the new one, and never a part. Its owner and its mode stay, and so does a link to it. */
export async function replaceFile(given: string, text: string): Promise<void> {
  const path = await realpath(given);
  const old = await stat(path);
  const partial = `${path}.${process.pid}.partial`;
  const file = await open(partial, 'wx', 0o600);
  try {
    // Only root may give a file away, and only root needs to.
    if (process.getuid?.() === 0) await file.chown(old.uid, old.gid);
    await file.chmod(old.mode);
    await file.writeFile(text);
    await file.sync();
    await rename(partial, path);
  } finally {
    await file.close();
    await rm(partial, { force: true });
  }
}
