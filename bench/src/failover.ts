import { puts, type RandomData } from '@strongkv/load';
import type { Context } from './context.js';
import type { System } from './systems/system.js';
import { waitFor } from './workspace.js';

const MAX_WARM_UP_MS = 500;

/** Milliseconds from SIGKILL of the leader, between two puts of one caller, until the second is acknowledged. */
export async function timeFailover(system: System, data: RandomData, { options }: Context): Promise<number> {
  const put = puts(data);
  const { leader, client } = await waitFor(system.servers, async () => {
    const leader = await system.leader();
    const client = await system.connectAvoiding(leader);
    const endMs = performance.now() + Math.min(options.warmUp, MAX_WARM_UP_MS);
    while (performance.now() < endMs) await put(client);
    // To kill a follower would give a fine figure.
    if ((await system.leader()) !== leader) throw new Error('the lead keeps changing: try on a quieter machine');
    return { leader, client };
  });
  await put(client);
  const killedMs = performance.now();
  await system.servers[leader]?.kill();
  await put(client);
  return performance.now() - killedMs;
}
