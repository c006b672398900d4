// Compiles TypeScript into modules that run without the workspaces, which an installed strongkv does not have.
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fromRoot } from './fingerprint.js';

const WORKSPACE_IMPORT = /(?<=from |import\()(['"])@strongkv\/(\w+)\1/g;

/** `project` is a folder with a tsconfig.json that compiles into its dist/. */
export function compile(project) {
  const output = fromRoot(`${project}/dist`);
  rmSync(output, { recursive: true, force: true });
  const compiler = fromRoot('node_modules/typescript/bin/tsc');
  const { status } = spawnSync(process.execPath, [compiler], { cwd: fromRoot(project), stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
  for (const path of readdirSync(output, { recursive: true })) {
    if (/\.(js|ts)$/.test(path)) linkWorkspaces(join(output, path));
  }
}

/** Turns each `@strongkv/NAME` into the relative path of that package's compiled entry point. */
function linkWorkspaces(file) {
  const code = readFileSync(file, 'utf8');
  const linked = code.replace(WORKSPACE_IMPORT, (_match, _quote, name) => {
    const path = relative(dirname(file), fromRoot(`dist/${name}/src/index.js`));
    return `'${path.replaceAll('\\', '/')}'`;
  });
  if (linked !== code) writeFileSync(file, linked);
}
