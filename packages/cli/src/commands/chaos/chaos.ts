import type { BehaviourName } from '@strongkv/chaos';
import { type Command, Option } from 'commander';
import { examples, helpSection } from '../../options/parsers.js';
import { addReplicaOptions, type ReplicaFlags, runReplica } from '../servers/replica.js';
import { BEHAVIOUR_HELP } from './help.js';
import { registerChaosRun } from './run.js';
import { registerSimulator } from './simulate.js';

interface LiarFlags extends ReplicaFlags {
  readonly behaviour: BehaviourName;
}

export function registerChaos(program: Command): void {
  const chaos = program.command('chaos').description('put the store through faults and lies, and check its answers');
  registerChaosRun(chaos);
  registerSimulator(chaos);
  registerLiar(chaos);
}

function registerLiar(chaos: Command): void {
  addReplicaOptions(chaos.command('replica'))
    .description("run a replica that lies, in a test cluster: evidence against a member's key is kept for good")
    .summary('run a replica that lies')
    .addOption(
      new Option('--behaviour <name>', 'how it lies').choices(Object.keys(BEHAVIOUR_HELP)).makeOptionMandatory(),
    )
    .addHelpText('after', helpSection('Behaviours', BEHAVIOUR_HELP))
    .addHelpText('after', examples('strongkv chaos replica --data c/replica-0 --behaviour equivocate'))
    .action((flags: LiarFlags) =>
      runReplica(flags, async (options) => {
        const { BEHAVIOURS, startLiar } = await import('@strongkv/chaos');
        return startLiar(BEHAVIOURS[flags.behaviour], options);
      }),
    );
}
