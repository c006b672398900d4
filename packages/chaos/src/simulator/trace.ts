// One line for each step of a run that is being traced.
import type { NodeReport } from '@strongkv/replica';
import { headerHash, type Instance, type PeerMessage, type Signature, type Statement } from '@strongkv/wire';
import { shortHash } from './checkers/safety-checker.js';

const at = ({ height, view }: Instance): string => `h${height} v${view}`;
const by = (signatures: readonly Signature[]): string => `[${signatures.map(({ signer }) => signer).join(' ')}]`;
const said = ({ kind, instance, hash }: Statement): string => `${kind} ${at(instance)} ${shortHash(hash)}`;

export function describeMessage(message: PeerMessage): string {
  switch (message.type) {
    case 'proposal': {
      const why = message.justification ? `, justified by v${message.justification.statement.instance.view}` : '';
      return `proposal ${at(message.instance)} ${shortHash(headerHash(message.block.header))}${why}`;
    }
    case 'relay': {
      const signers = `endorsed ${by(message.endorsements)} countersigned ${by(message.countersignatures)}`;
      return `relay ${at(message.instance)} ${shortHash(message.hash)} ${signers}`;
    }
    case 'vote':
      return `vote ${said(message.statement)} ${by([message.signature])}`;
    case 'decided':
      return `decided ${said(message.statement)} ${by(message.signatures)}`;
    case 'lock':
    case 'commit':
      return `${message.type} ${said(message.certificate.statement)} ${by(message.certificate.signatures)}`;
    case 'complaint':
    case 'viewChange':
      return `${message.type} v${message.view} ${by(message.signatures)}`;
    case 'resignation':
      return `its resignation of v${message.view}`;
    case 'evidence':
      return `evidence ${said(message.first.statement)} ${by([message.first.signature])}`;
    case 'handover':
      return `handover of ${message.requests.length}`;
    case 'clockQuery':
      return 'a clock query';
    case 'clockReport':
      return `its clock at h${message.height}: ${message.timeMs}`;
  }
}

export function describeReport(report: NodeReport): string {
  switch (report.type) {
    case 'locked':
      return `locks at h${report.height} v${report.view}`;
    case 'refused':
      return `refuses the block at h${report.height} v${report.view}: ${report.reason}`;
    case 'complained':
      return `complains of v${report.view}: ${report.cause}`;
    case 'epoch':
      return `enters epoch ${report.cluster.epoch}`;
    case 'view':
      return `enters v${report.view}`;
    case 'executed':
      return `executes ${said(report.commit.certificate.statement)} with ${report.requests} requests`;
    case 'snapshot':
      return `makes a snapshot of h${report.height}`;
    case 'transfer':
      return `fetches the snapshot of h${report.height}`;
    case 'checkpoint':
      return `keeps the checkpoint at h${report.height}`;
    case 'damaged':
      return `finds its state damaged: ${report.problem}`;
    case 'lost':
      return `finds its snapshot of h${report.height} lost`;
    case 'conflict':
      return `is shown a rival of ${said(report.commits[0].certificate.statement)}`;
    case 'misled':
      return `sets a false history aside from h${report.fromHeight}`;
    case 'rebuilt':
      return `rebuilds its state at h${report.height}`;
    case 'evidence':
      return `holds evidence against ${report.accused.id}`;
  }
}
