import { DroverError, type JsonObject } from '@drover/core';
import { workloadOf } from '../hooks/documents.js';
import type { HookStep } from '../hooks/hook.js';
import { runHook } from '../hooks/run-hook.js';
import type { PlanSetup } from '../setup.js';
import { outputName } from '../state/vm-record.js';
import type { Job } from './job.js';

/** Tells a hook's own failure from one to record it. */
export class HookFailed extends DroverError {}

/** What `plan.yml` holds. */
export function planDocument({ name, type, source, target, vms, manifest = {} }: PlanSetup): JsonObject {
  const spec = {
    type,
    provider: { source: { name: source.name }, destination: { name: target.name } },
    vms: vms.map(({ id, name, targetName }) => ({ id, name, targetName })),
    ...Object(manifest.spec),
  };
  return JSON.parse(JSON.stringify({ ...manifest, metadata: { ...Object(manifest.metadata), name }, spec }));
}

/** Runs the hooks of a step in their order, from the first that has not passed. */
export async function runHooks(job: Job, step: HookStep): Promise<void> {
  const { run, machine, report, signal } = job;
  const { store, id, source, target } = run.setup;
  const { vm, settings, record } = machine;
  const hooks = (settings.hooks ?? []).filter((each) => each.step === step).map(({ hook }) => hook);
  const secrets = (): string[] => [
    ...[source, target].flatMap((provider) => [...(provider.secrets?.() ?? [])]),
    ...(settings.luks ?? []),
  ];
  for (const [index, hook] of hooks.entries()) {
    const mark = `${step} ${index} ${hook.name}`;
    if (record.passedHooks?.includes(mark)) continue;
    job.enter(step === 'PreHook' ? 'pre-hooks' : 'post-hooks');
    const { deployed } = report;
    const { output, durationMs, error } = await runHook(
      hook,
      { step, vm, deployed, plan: run.document, workload: workloadOf(vm, deployed) },
      { store, key: `${id}.hook-${machine.key}`, signal, secrets, onEvent: job.emit },
    );
    const earlier = report.hooks.filter((each) => each.step === step).slice(0, index);
    const before = step === 'PostHook' ? report.hooks.filter((each) => each.step !== step) : [];
    report.hooks = [...before, ...earlier, { step, name: hook.name, ok: !error, durationMs }];
    if (!error) record.passedHooks = [...(record.passedHooks ?? []), mark];
    await run.lease.put([[outputName(machine.key, step, index), Buffer.from(output)]]);
    await job.save();
    if (error)
      throw new HookFailed(error.code, `The ${step} ${hook.name} failed: ${error.message}`, {
        cause: error,
      });
  }
}
