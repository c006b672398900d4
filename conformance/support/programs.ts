// Installs the outside programs by package name. Each installer is quick when there is nothing left to do.
import { existsSync, readdirSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { ROOT, run } from '../../test/support/processes.js';
import { findTool } from '../../test/support/tools.js';

export const SOURCES = join(ROOT, 'conformance');
export const CACHE = join(ROOT, '.cache', 'conformance');
/** Debian's, since every user can run it. One under root's home could not start Patroni. */
export const SYSTEM_PYTHON = '/usr/bin/python3';

const GO_MODULE = join(SOURCES, 'go');
const GO_PROGRAMS = join(CACHE, 'bin');
const POSTGRES_RELEASES = '/usr/lib/postgresql';

export function requireTool(program: string, debianPackage: string): string {
  const path = findTool(program);
  if (path === undefined) throw new Error(`${program} is not on the PATH: install the package ${debianPackage}`);
  return path;
}

const go = (...args: string[]): Promise<string> =>
  run(requireTool('go', 'golang-go, or any Go from 1.26'), args, { cwd: GO_MODULE });

const GO_TOOLS = {
  etcd: 'go.etcd.io/etcd/server/v3',
  etcdctl: 'go.etcd.io/etcd/etcdctl/v3',
  'kube-apiserver': 'k8s.io/kubernetes/cmd/kube-apiserver',
};

export async function installGoTool(name: keyof typeof GO_TOOLS): Promise<string> {
  const path = join(GO_PROGRAMS, name);
  await go('build', '-o', path, GO_TOOLS[name]);
  return path;
}

/** Compiles the tests of one package under conformance/go. */
export async function buildGoTests(name: string): Promise<string> {
  const path = join(GO_PROGRAMS, `${name}.test`);
  await go('test', '-c', '-vet=off', '-o', path, `./${name}`);
  return path;
}

/** Gives the directory for PYTHONPATH. */
export async function installPythonPackages(): Promise<string> {
  const venv = join(CACHE, 'python');
  const python = join(venv, 'bin', 'python');
  if (!existsSync(join(venv, 'bin', 'pip'))) {
    await run(SYSTEM_PYTHON, ['-m', 'venv', venv]).catch((cause) => {
      throw new Error(`${SYSTEM_PYTHON} made no virtual environment: install the package python3-venv`, { cause });
    });
  }
  await run(python, ['-m', 'pip', 'install', '--quiet', '--requirement', join(SOURCES, 'python', 'requirements.txt')]);
  return (await run(python, ['-c', 'import sysconfig; print(sysconfig.get_path("purelib"))'])).trim();
}

/** Gives the class path. */
export async function installJavaLibraries(): Promise<string> {
  const libraries = join(CACHE, 'java');
  // Or the jars of an earlier pom.xml would stay on the class path.
  await rm(libraries, { recursive: true, force: true });
  await run(requireTool('mvn', 'maven'), [
    ...['--batch-mode', '--quiet', '--file', join(SOURCES, 'java', 'pom.xml')],
    ...['dependency:copy-dependencies', `-DoutputDirectory=${libraries}`],
  ]);
  return join(libraries, '*');
}

/** Gives the directory of the newest PostgreSQL's programs, which Debian keeps off the PATH. */
export function findPostgres(): string {
  const releases = existsSync(POSTGRES_RELEASES) ? readdirSync(POSTGRES_RELEASES) : [];
  const newest = releases
    .toSorted((a, b) => Number(b) - Number(a))
    .map((release) => join(POSTGRES_RELEASES, release, 'bin'))
    .find((programs) => existsSync(join(programs, 'postgres')));
  if (newest === undefined) throw new Error(`no server is in ${POSTGRES_RELEASES}: install the package postgresql`);
  return newest;
}
