// Knip finds unused files, exports and dependencies. `npm run lint` runs it.
import { readFileSync } from 'node:fs';

const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const unseenUse = (...paths) => Object.fromEntries(paths.map((path) => [path, ['exports', 'types']]));

export default {
  // Only other workspaces import a package's index.ts, so what none of them uses is unused.
  includeEntryExports: true,
  ignoreExportsUsedInFile: { interface: true, type: true },
  ignoreBinaries: ['etcd', 'script', 'unshare'],
  ignoreIssues: {
    // Users import these.
    ...unseenUse('packages/*/src/public.ts'),
    // Browsers import these in place of Node's.
    ...unseenUse('packages/*/src/platform/browser/*.ts'),
    // The generated codecs, bin/strongkv.js and Node's module hooks import these.
    ...unseenUse('packages/wire/src/encoding/codec.ts', 'packages/cli/src/{index,process/signals}.ts'),
    ...unseenUse('packages/chaos/src/mutants/apply.ts', 'test/support/next-release.js'),
    // The root's `imports` serve the compiled packages.
    'package.json': ['subpaths'],
  },
  workspaces: {
    '.': {
      entry: ['scripts/*.js', 'examples/*.js', 'test/support/*.js'],
      vitest: { config: ['vitest.config.js', 'test/upgrade/vitest.config.js', 'conformance/vitest.config.js'] },
      // The root repeats what its workspaces need, and a test holds it to that. Another test imports models by kind.
      ignoreDependencies: [...Object.keys(dependencies), 'kubernetes-models'],
    },
    'packages/*': { entry: ['test/**/*.test.ts'] },
    'packages/chaos': { entry: ['test/**/*.test.ts', 'src/simulator/worker.ts'] },
    'packages/console': { entry: ['test/**/*.test.ts', 'page/main.tsx'] },
    bench: { entry: ['src/{main,large,echo-server}.ts'] },
  },
};
