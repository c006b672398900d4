import { expect, it } from 'vitest';
import { createCluster, FEATURE_VERSION, fromClusterFile, settingsOf, toClusterFile, withSettings } from '#wire';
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

it('leaves a cluster that started at version 1 there', () => {
  expect(fromClusterFile(toClusterFile(startingAt(1)), 'cluster.json').featureVersion).toBe(1);
});

it('stays at the first version when settings repeat the one in the file', () => {
  const cluster = startingAt(FEATURE_VERSION);
  const repeated = { ...settingsOf(cluster), featureVersion: 1 };
  expect(withSettings(cluster, repeated, undefined).featureVersion).toBe(FEATURE_VERSION);
});
