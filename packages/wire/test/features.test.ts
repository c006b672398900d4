import {
  createCluster,
  FEATURE_VERSION,
  fromClusterFile,
  genesisStartOf,
  packGenesis,
  settingsOf,
  toClusterFile,
  withSettings,
} from '@strongkv/wire';
import { expect, it } from 'vitest';
import { genesisOf } from './support.js';

const startingAt = (featureVersion) => {
  const genesis = genesisOf(4, 1);
  return createCluster({ ...genesis, settings: { ...genesis.settings, featureVersion } });
};

it("writes a new cluster's file with the only version that the first release's SDK reads", () => {
  const file = toClusterFile(startingAt(FEATURE_VERSION));
  expect(file.featureVersion).toBe(1);
  expect(fromClusterFile(file, 'cluster.json').featureVersion).toBe(FEATURE_VERSION);
  expect(file.id).not.toBe(toClusterFile(startingAt(1)).id);
});

it('starts the block time of a new cluster at the second in which it was made', () => {
  const genesis = genesisOf(4, 1);
  const packed = packGenesis({ ...genesis, settings: { ...genesis.settings, featureVersion: 2 } }, 1_800_000_000_999);
  expect(genesisStartOf(packed)).toEqual({ featureVersion: 2, timeMs: 1_800_000_000_000 });
  expect(genesisStartOf(genesis)).toEqual({ featureVersion: 1, timeMs: 0 });
});

it('leaves a cluster that started at version 1 there', () => {
  expect(fromClusterFile(toClusterFile(startingAt(1)), 'cluster.json').featureVersion).toBe(1);
});

it('stays at the first version when settings repeat the one in the file', () => {
  const cluster = startingAt(FEATURE_VERSION);
  const repeated = { ...settingsOf(cluster), featureVersion: 1 };
  expect(withSettings(cluster, repeated, undefined).featureVersion).toBe(FEATURE_VERSION);
});
