import { Entry } from '@strongkv/wire';
import { withLastByteAltered } from '../../liars/against-recovery.js';
import type { SimulatedMachine } from '../environment/machine.js';
import type { DamageKind } from '../scenarios/scenario.js';

const ENTRIES = 'sk';

export function damage(machine: SimulatedMachine, kind: DamageKind): void {
  const { disk, process } = machine;
  machine.wasDamaged = true;
  if (kind === 'snapshots') {
    for (const height of disk.snapshotStore.snapshots.keys()) disk.snapshotStore.lose(height);
    return;
  }
  if (kind === 'state and snapshots') disk.snapshotStore.damage();
  if (kind !== 'silent') return disk.damageState();
  const row = process?.node.hasState ? disk.stateRows().find(({ key }) => key.startsWith(ENTRIES)) : undefined;
  if (row === undefined) return;
  const entry = Entry.decode(row.value);
  disk.state.write(new Map([[row.key, Entry.encode({ ...entry, value: withLastByteAltered(entry.value) })]]));
}
