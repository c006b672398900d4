import { delimiter, join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { scratchDirectory } from '../test/support/cleanup.js';
import { run } from '../test/support/processes.js';
import { launchLogged } from './support/logs.js';
import { installJavaLibraries, requireTool, SOURCES } from './support/programs.js';
import { withStore } from './support/with-store.js';

/** Methods of JetcdChecks.java. */
const CHECKS = ['keys', 'transactions', 'watches', 'leases', 'locks', 'elections', 'members'];

let classPath: string;
beforeAll(async () => {
  const javac = requireTool('javac', 'default-jdk-headless');
  const [libraries, classes] = [await installJavaLibraries(), await scratchDirectory()];
  await run(javac, ['-proc:none', '-cp', libraries, '-d', classes, join(SOURCES, 'java', 'JetcdChecks.java')]);
  classPath = [classes, libraries].join(delimiter);
});

withStore({}, (store) => {
  test.each(CHECKS)('jetcd: %s', async (check) => {
    const args = ['-cp', classPath, 'JetcdChecks', store().urls.join(), check];
    const { status, stderr } = await launchLogged(check, requireTool('java', 'default-jdk-headless'), args).finished;
    expect(status, stderr).toBe(0);
  });
});
