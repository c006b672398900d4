import { expect, test } from 'vitest';
import { run } from '../test/support/processes.js';
import { launchLogged } from './support/logs.js';
import { callsTo } from './support/metrics.js';
import { installGoTool } from './support/programs.js';
import { withStore } from './support/with-store.js';

withStore({}, (store) => {
  // Its verdict on speed is as much of the machine as of the store, so that is printed and not asserted.
  test('etcdctl check perf at its small load: every write succeeds', async () => {
    const etcdctl = await installGoTool('etcdctl');
    const flags = [`--endpoints=${store().urls.join()}`, '--command-timeout=60s', '--dial-timeout=60s'];
    const revision = async (): Promise<number> =>
      JSON.parse(await run(etcdctl, [...flags, 'get', 'any', '--write-out=json'])).header.revision;
    const before = await revision();
    const { stdout, stderr } = await launchLogged('etcdctl', etcdctl, [...flags, 'check', 'perf', '--load=s']).finished;
    const verdicts = stdout.match(/(PASS|FAIL|Slowest|Stddev).*/g) ?? [];
    console.log(verdicts.join('\n'));

    expect(verdicts.at(-1), stderr).toMatch(/^(PASS|FAIL)$/);
    expect(stdout).not.toMatch(/too many errors|ERROR/);
    const puts = await callsTo(store(), 'Put');
    expect(puts).toBeGreaterThan(0);
    // One revision for each put, and one for the delete with which it clears up.
    expect(await revision()).toBe(before + puts + 1);
  });
});
