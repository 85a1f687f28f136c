import { stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { DroverError } from '@drover/core';
import { createPlan, type Plan, type PlanEvent, type PlanReport, readPlan } from '@drover/plan';
import { confirm, listed } from '../confirm.js';
import { openSource, openTarget } from '../endpoints.js';
import type { Invocation, Outcome } from '../flags.js';
import { checkLines, endLine, phaseLines, reportLines } from '../output/plan-lines.js';
import { loadPlugin } from '../plugins.js';
import { storeAt } from '../stores.js';

/** So that every command about a plan finds the same state, from whatever folder it is given. */
async function stateBeside(path: string): Promise<string> {
  return join((await stat(path)).isDirectory() ? path : dirname(path), '.drover', 'state');
}

function showEvent({ show }: Invocation, event: PlanEvent): void {
  const say = (message: string | undefined): void => {
    if (message) show({ type: 'notice', severity: 'info', message }, event.vm);
  };
  if (event.type === 'vm-phase') say(phaseLines[event.phase]);
  else if (event.type === 'vm-end') say(endLine(event.report));
  else show(event, event.vm);
}

async function openPlan(paths: string[], invocation: Invocation): Promise<Plan> {
  const { flags, closing } = invocation;
  const definition = await readPlan(paths, {
    loadPlugin,
    name: flags.plan,
    defaults: flags.defaults,
    source: flags.source === undefined ? undefined : await openSource(flags.source, invocation),
    target: flags.target === undefined ? undefined : await openTarget(flags.target, invocation),
  });
  closing.push(definition.source, definition.target);
  const store = await storeAt(flags.state ?? (await stateBeside(paths[0] ?? '.')), invocation);
  return createPlan({ ...definition, store, onEvent: (event) => showEvent(invocation, event) });
}

function chosen({ flags: { vm = [] } }: Invocation): string[] {
  if (vm.length > 0) return vm;
  throw new DroverError('INVALID_INPUT', 'This is about single machines. Name them with --vm.');
}

/** @param what Ends in "of". */
async function confirmSeveral(
  plan: Plan,
  what: string,
  invocation: Invocation,
  withFinished = false,
): Promise<void> {
  const names = (await plan.status()).vms
    .filter(({ state }) => withFinished || state !== 'succeeded')
    .map(({ name }) => name);
  if (names.length > 1)
    await confirm([`${what} all ${names.length} machines:`, ...listed(names)], invocation);
}

const reported = (report: PlanReport): Outcome => ({ json: report, lines: reportLines(report) });

const actions = {
  async check(plan: Plan, { signal }: Invocation): Promise<Outcome> {
    const check = await plan.check({ signal });
    return { json: check, lines: checkLines(check), exitCode: check.ok ? 0 : 1 };
  },

  async run(plan: Plan, invocation: Invocation): Promise<Outcome> {
    const { signal, show } = invocation;
    const onOverdue = async (vms: { name: string; cutover: Date }[]): Promise<void> => {
      const message = `The cutover time has passed for ${vms.length} of the plan's machines. Each is shut down straight after its first sync.`;
      await confirm(
        [message, ...listed(vms.map(({ name, cutover }) => `${name}: ${cutover.toISOString()}`))],
        invocation,
      );
      show({ type: 'notice', severity: 'warning', message });
    };
    const before = await plan.status();
    const report = await plan.run({ signal, onOverdue });
    const vms = report.vms.map((vm, index) => {
      const { state, endedAt } = before.vms[index] ?? {};
      const isSame = state === 'succeeded' && vm.state === state && vm.endedAt === endedAt;
      return isSame ? { ...vm, madeEarlier: true } : vm;
    });
    return { ...reported({ ...report, vms }), exitCode: report.ok ? 0 : 1 };
  },

  status: async (plan: Plan): Promise<Outcome> => reported(await plan.status()),

  async cutover(plan: Plan, invocation: Invocation): Promise<Outcome> {
    const { flags, signal } = invocation;
    const { vm: vms } = flags;
    if (!vms) await confirmSeveral(plan, 'Without --vm, this orders the cutover of', invocation);
    const at = flags.at ?? new Date();
    for (const vm of vms ?? [undefined]) await plan.cutover({ vm, at, signal });
    const line = `The cutover of ${vms?.join(', ') ?? 'all machines'} is ordered for ${at.toISOString()}. "drover plan run" carries it out.`;
    return { json: { vms: vms ?? null, at }, lines: [line] };
  },

  async cancel(plan: Plan, invocation: Invocation): Promise<Outcome> {
    const vms = chosen(invocation);
    for (const vm of vms) await plan.cancel(vm, invocation);
    return {
      json: { vms },
      lines: vms.map((vm) => `${vm}: cancelled for the run under way, or else the next`),
    };
  },

  async logs(plan: Plan, invocation: Invocation): Promise<Outcome> {
    const json = await Promise.all(
      chosen(invocation).map(async (name) => ({ name, hooks: await plan.logs(name) })),
    );
    const lines = json.flatMap(({ name: vm, hooks }) =>
      hooks.length === 0
        ? `${vm}: no hook has run`
        : hooks.flatMap(({ step, name, ok, output }) => [
            `${vm}: ${step} ${name} ${ok ? 'passed' : 'failed'}`,
            output.trimEnd(),
          ]),
    );
    return { json, lines };
  },

  async cleanup(plan: Plan, { signal }: Invocation): Promise<Outcome> {
    await plan.cleanup({ signal });
    return { json: {}, lines: ['No machine is left halfway, but for any that a warning above names.'] };
  },

  async remove(plan: Plan, invocation: Invocation): Promise<Outcome> {
    await confirmSeveral(
      plan,
      "This deletes the plan's state, and its replicas and restore points of",
      invocation,
      true,
    );
    await plan.remove({ signal: invocation.signal });
    return { json: {}, lines: ["The plan's own replicas and state are deleted."] };
  },
};

export async function runPlanVerb(
  verb: keyof typeof actions,
  paths: string[],
  invocation: Invocation,
): Promise<Outcome> {
  return actions[verb](await openPlan(paths, invocation), invocation);
}
