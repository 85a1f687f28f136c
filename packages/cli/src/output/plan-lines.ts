import { formatBytes } from '@drover/core/toolkit';
import type { PlanCheck, PlanConcern, PlanReport, VmCheck, VmPhase, VmReport } from '@drover/plan';
import { formatDuration } from './reporter.js';

/** Waiting and checking would be a line for each of thousands of machines, and a sync has its bars. */
export const phaseLines: Partial<Record<VmPhase, string>> = {
  'pre-hooks': 'Running its pre hooks.',
  'cutting-over': 'Cutting over.',
  'post-hooks': 'Running its post hooks.',
};

const indented = (text: string): string => `  ${text.replaceAll('\n', '\n  ')}`;

const concernLine = ({ origin, severity, message }: PlanConcern): string =>
  `${origin ? `${origin.file}:${origin.line}: ` : ''}${severity}: ${message}`;

function vmCheckLines({ name, ok, state, targetName, names, sizeBytes, concerns }: VmCheck): string[] {
  if (state === 'succeeded' || (state === 'cancelled' && !targetName)) return [`${name}: ${state}`];
  const facts = [ok ? 'ready' : 'not ready', targetName && `becomes ${targetName}`, formatBytes(sizeBytes)];
  const parts = Object.entries({ volumes: names.volumes, disks: names.disks, NICs: names.nics }).flatMap(
    ([part, byId]) => (byId ? `${part}: ${Object.values(byId).join(', ')}` : []),
  );
  return [
    `${name}: ${facts.filter(Boolean).join(', ')}`,
    ...[...parts, ...concerns.map(concernLine)].map(indented),
  ];
}

export function checkLines({ ok, concerns, vms, sizeBytes }: PlanCheck): string[] {
  const ready = vms.filter((vm) => vm.ok).length;
  const verdict = ok
    ? 'The plan is ready'
    : `The plan is not ready, though ${ready} of ${vms.length} machines are`;
  return [
    ...concerns.map(concernLine),
    ...vms.flatMap(vmCheckLines),
    `${verdict}. There is at most ${formatBytes(sizeBytes)} to move.`,
  ];
}

export const endLine = ({ state, error }: VmReport): string =>
  `${state[0]?.toUpperCase()}${state.slice(1)}${error ? `: ${error.message}` : '.'}`;

const verdicts = {
  identical: 'verified identical',
  different: 'DIFFERS from its source',
  none: 'not verified',
};

/** `plan run` marks the machines that it found finished. */
type Reported = VmReport & { madeEarlier?: boolean };

function vmReportLines(vm: Reported): string[] {
  const { name, state, deployed, syncs, downtimeMs, error } = vm;
  if (vm.madeEarlier)
    return [
      `${name}: succeeded in an earlier run, at ${vm.endedAt}, as ${deployed?.name}; nothing was copied now`,
    ];
  const facts = [
    deployed ? `${state}, as ${deployed.name}` : state,
    syncs > 0 &&
      `read ${formatBytes(vm.bytesRead)} and sent ${formatBytes(vm.bytesSent)} in ${syncs} sync${syncs > 1 ? 's' : ''}`,
    downtimeMs !== undefined && `down for ${formatDuration(downtimeMs / 1000)}`,
    syncs > 0 && deployed && verdicts[vm.verification],
  ];
  const notes = [
    ...(error ? [`error: ${error.message}`] : []),
    ...vm.warnings.map((warning) => `warning: ${warning}`),
  ];
  return [`${name}: ${facts.filter(Boolean).join('; ')}`, ...notes.map(indented)];
}

export function reportLines({ name, vms, warnings }: PlanReport): string[] {
  const counts = [...new Set(vms.map(({ state }) => state))].map(
    (state) => `${vms.filter((vm) => vm.state === state).length} ${state}`,
  );
  const sent = formatBytes(vms.reduce((sum, vm: Reported) => sum + (vm.madeEarlier ? 0 : vm.bytesSent), 0));
  return [
    ...warnings.map((warning) => `warning: ${warning}`),
    ...vms.flatMap(vmReportLines),
    `${name}: ${counts.join(', ') || 'no machines'}; sent ${sent}`,
  ];
}
