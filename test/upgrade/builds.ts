// The builds that meet in an upgrade: each release, taken from git's history, and this checkout.
import { existsSync } from 'node:fs';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Launched, type LaunchOptions, ROOT, run } from '../support/processes.js';

/** The commit of every release. Add one here when it is released. */
export const RELEASES = ['d91c4db6d2facc82493dd3c85e27ebb8d3a41b77'];

const CACHE = join(ROOT, '.cache', 'releases');

export class Build {
  constructor(
    readonly name: string,
    private readonly root: string,
  ) {}

  launch(args: readonly string[], options?: LaunchOptions): Launched {
    return new Launched(process.execPath, [join(this.root, 'bin/strongkv.js'), ...args], options);
  }

  /** What a program gets from `import 'strongkv'`. */
  sdk(): Promise<typeof import('@strongkv/client')> {
    return import(pathToFileURL(createRequire(join(this.root, 'package.json')).resolve('strongkv')).href);
  }
}

export const CHECKOUT = new Build('this checkout', ROOT);

/** Installs and builds the release with its own lock file, unless an earlier run has. */
export async function buildRelease(commit: string): Promise<Build> {
  const root = join(CACHE, commit);
  const builtMark = join(root, '.built');
  if (!existsSync(builtMark)) {
    await requireCommit(commit);
    console.log(`Building the release ${commit} in ${root}`);
    await rm(root, { recursive: true, force: true });
    await mkdir(root, { recursive: true });
    // With an index of its own, so that the checkout's stays as it is.
    const git = { cwd: ROOT, env: { GIT_INDEX_FILE: join(root, '.index') } };
    await run('git', ['read-tree', commit], git);
    await run('git', ['checkout-index', '--all', `--prefix=${root}/`], git);
    const npm = { cwd: root, env: { NODE_EXTRA_CA_CERTS: process.env.INSTALL_CA_CERTS ?? '' } };
    await run('npm', ['ci', '--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'], npm);
    await run('npm', ['run', 'build'], npm);
    await writeFile(builtMark, '');
  }
  return new Build('the release', root);
}

async function requireCommit(commit: string): Promise<void> {
  const git = (...args: string[]) => new Launched('git', args, { cwd: ROOT }).finished;
  if ((await git('cat-file', '-e', `${commit}^{commit}`)).status === 0) return;
  const isShallow = (await git('rev-parse', '--is-shallow-repository')).stdout.trim() === 'true';
  const remedy = isShallow
    ? 'this clone is shallow, so run "git fetch --unshallow" and try again'
    : 'install git, and run this in a full clone of the repository';
  throw new Error(`The release ${commit} is not in git's history here: ${remedy}.`);
}
