// Reading and changing the members and settings.

import {
  type Cluster,
  clusterInEpoch,
  equalBytes,
  parseFields,
  SETTINGS_FIELDS,
  Settings,
  StrongKvError,
  settingsOf,
  settingsToJson,
  toClusterFile,
} from '@strongkv/wire';
import * as z from 'zod/mini';
import { invalid } from '../../errors.js';
import type {
  CallOptions,
  ClusterFile,
  ClusterSettings,
  Membership,
  SettingsChange,
  Status,
  WaitOptions,
} from '../../types/index.js';
import { type Fields, fieldsOf, integerOf, optionsOf } from '../arguments.js';
import { CALL_OPTIONS, type CallRunner, WAIT_OPTIONS } from '../call-runner.js';
import { getOperation } from '../kv/operations.js';

const SOURCE = 'the new settings';

export function clusterSettingsOf(cluster: Cluster): ClusterSettings {
  return { epoch: cluster.epoch, observers: [], tls: false, ...settingsToJson(settingsOf(cluster)) };
}

export class MembershipApi implements Membership {
  constructor(
    private readonly runner: CallRunner,
    private readonly status: (options: WaitOptions) => Promise<Status>,
  ) {}

  async get(options?: WaitOptions): Promise<ClusterSettings> {
    return clusterSettingsOf(await this.present(optionsOf(options, WAIT_OPTIONS)));
  }

  async clusterFile(options?: WaitOptions): Promise<ClusterFile> {
    return toClusterFile(await this.present(optionsOf(options, WAIT_OPTIONS)));
  }

  async change(change: SettingsChange, options?: CallOptions): Promise<ClusterSettings> {
    const { epoch: given, ...changes } = fieldsOf(change, 'the change', ['epoch', ...Object.keys(SETTINGS_FIELDS)]);
    const epoch = integerOf(given, 'epoch', 0);
    const fields = optionsOf(options, CALL_OPTIONS);
    const cluster = await this.present(fields);
    if (cluster.epoch !== epoch) throw staleEpoch(epoch);
    const settings = settingsAfter(cluster, changes);
    if (settings.featureVersion < cluster.featureVersion) {
      throw new StrongKvError('INVALID_ARGUMENT', `${SOURCE}: featureVersion can only rise`, {
        reason: 'bad-settings',
      });
    }
    if (settings.featureVersion > cluster.featureVersion) await this.requireSupport(settings.featureVersion, fields);

    const { connection } = this.runner;
    const hasEnded = (): boolean => connection.cluster.epoch > epoch;
    await this.runner.run({ type: 'reconfigure', epoch, settings }, fields).catch((error: unknown) => {
      // The transition tells the outcome, even if no majority does.
      if (!(hasEnded() && error instanceof StrongKvError && error.code === 'OUTCOME_UNKNOWN')) throw error;
    });
    if (!hasEnded()) await connection.observeUntil(hasEnded, this.runner.termsOf(fields)).catch(() => {});
    if (!hasEnded()) {
      const message = `the change was accepted, but epoch ${epoch} has not ended yet: it will once a quorum is up`;
      throw new StrongKvError('OUTCOME_UNKNOWN', message, { reason: 'timeout' });
    }
    const next = clusterInEpoch(connection.cluster, epoch + 1);
    if (!equalBytes(Settings.encode(settingsOf(next)), Settings.encode(settings))) throw staleEpoch(epoch);
    return clusterSettingsOf(next);
  }

  /** Only the present members can answer a read, so any answer will do, a refusal too. */
  private async present(fields: Fields): Promise<Cluster> {
    const { connection } = this.runner;
    await connection.submit(getOperation('\0', {}), this.runner.termsOf(fields));
    return connection.cluster;
  }

  /** The version can never be lowered, and a replica stops at one that it does not know. */
  private async requireSupport(version: number, fields: Fields): Promise<void> {
    const { signal, timeoutMs } = this.runner.termsOf(fields);
    const { replicas, observers } = await this.status({ signal, timeoutMs });
    const obstacles = [...replicas, ...observers].flatMap((replica) => {
      if (!replica.up) return `${replica.id} does not answer`;
      const supported = replica.supportedFeatureVersion;
      return supported < version ? `${replica.id} supports ${supported}` : [];
    });
    if (obstacles.length === 0) return;
    throw invalid(`feature version ${version} needs every replica upgraded and running, but ${obstacles.join(', ')}`);
  }
}

function settingsAfter(cluster: Cluster, changes: Fields): Settings {
  const given = Object.entries(changes).filter(([, value]) => value !== undefined);
  const json = { ...settingsToJson(settingsOf(cluster)), ...Object.fromEntries(given) };
  return parseFields(z.strictObject(SETTINGS_FIELDS), json, SOURCE);
}

function staleEpoch(epoch: number): StrongKvError {
  const message = `the cluster is not in epoch ${epoch}, so its settings may have changed: look at them again, and retry`;
  return new StrongKvError('INVALID_ARGUMENT', message, { reason: 'stale-epoch' });
}
