import { DroverError } from '@drover/core';
import { mapConcurrently, toDroverError } from '@drover/core/toolkit';
import { confirm, listed } from '../confirm.js';
import { isEndpointFile, openSource, openTarget } from '../endpoints.js';
import type { Invocation, Outcome } from '../flags.js';
import { exitCodeOf, failureOf } from '../output/failure.js';
import { Receipts } from '../receipts.js';
import { selectReplicas } from '../selection.js';
import { openStore } from '../stores.js';
import { readGuestOptions } from '../user-files.js';
import { createJobs, type Verb } from './create-jobs.js';
import type { Job, JobOutcome } from './job.js';
import {
  everyStoredSubject,
  type Sides,
  type Subject,
  storedSubjects,
  subjectsAtSource,
  subjectsToClean,
} from './subjects.js';
import { verbActions } from './verb-actions.js';

const subjectFinders = {
  migrate: subjectsAtSource,
  check: subjectsAtSource,
  sync: subjectsAtSource,
  cutover: subjectsAtSource,
  verify: storedSubjects,
  deploy: storedSubjects,
  remove: everyStoredSubject,
  cleanup: subjectsToClean,
} satisfies Record<Verb, unknown>;

/** One forgotten `--vm` would otherwise be an outage, or cost every restore point. */
async function confirmUnnamed(verb: Verb, subjects: Subject[], invocation: Invocation): Promise<void> {
  const names = [...new Map(subjects.map(({ id, name }) => [id, name])).values()];
  if (invocation.flags.vm || names.length < 2 || (verb !== 'cutover' && verb !== 'remove')) return;
  const what = verb === 'cutover' ? 'shuts down and cuts over' : 'deletes the replicas and restore points of';
  await confirm([`Without --vm, this ${what} all ${names.length} machines:`, ...listed(names)], invocation);
}

/** Among several, one that fails stops no other. */
async function runJobs(verb: Verb, jobs: Job[], { signal, redact }: Invocation): Promise<JobOutcome[]> {
  const errors: [Job, DroverError][] = [];
  const runJob = async (job: Job): Promise<JobOutcome> => {
    try {
      signal.throwIfAborted();
      const outcome = await verbActions[verb](job);
      return { ...outcome, json: { name: job.name, ...outcome.json } };
    } catch (thrown) {
      const error = redact.error(thrown);
      if (jobs.length === 1) throw error;
      errors.push([job, error]);
      if (!signal.aborted) job.note(`Failed: ${error.message}`);
      return {
        json: { name: job.name, error: failureOf(error) },
        lines: [`${job.name}: failed: ${error.message.replaceAll('\n', '\n  ')}`],
        exitCode: exitCodeOf(error),
      };
    }
  };
  // One machine's repeats would otherwise keep the others waiting for good.
  const outcomes = await mapConcurrently(jobs, jobs[0]?.schedule ? jobs.length : 1, runJob);
  if (!signal.aborted || errors.length === 0) return outcomes;
  // An error that says more than "stopped" may say that a source is off, so each is shown, the latest first.
  const stop = toDroverError(signal.reason);
  const others = errors.filter(([, { message }]) => message !== stop.message).reverse();
  const lines = others.map(([{ name }, { message }]) => `${name}: ${message}`);
  throw new DroverError(
    stop.code,
    [...lines, ...(lines.join().includes(stop.message) ? [] : [stop.message])].join('\n'),
  );
}

/** Runs a verb for each chosen machine. */
export async function runVerb(
  verb: Verb,
  from: string,
  to: string,
  invocation: Invocation,
): Promise<Outcome> {
  const { flags } = invocation;
  const guest = await readGuestOptions(flags);
  const source = await openSource(from, invocation);
  const target = await openTarget(to, invocation);
  const store = await openStore(to, invocation);
  const receipts = new Receipts(store, source, target);
  const sides: Sides = {
    source,
    target,
    store,
    receipts,
    stored: await selectReplicas(store, { source, target }),
  };
  const subjects = await subjectFinders[verb](sides, invocation);
  const noReplica = `There is no replica of ${from} in ${to}.`;
  if (subjects.length === 0 && (verb === 'verify' || verb === 'deploy'))
    throw new DroverError('NOT_FOUND', `${noReplica} Run "drover sync" first, or check --state.`);
  if (flags.name !== undefined && subjects.length > 1) {
    throw new DroverError(
      'INVALID_INPUT',
      `--name is for one machine, and ${from} has ${subjects.length}. Pick one with --vm.`,
    );
  }
  await confirmUnnamed(verb, subjects, invocation);
  const start = flags.start ?? (isEndpointFile(to) && target.startVm !== undefined);
  const jobs = await createJobs(verb, subjects, sides, { guest, start }, invocation);
  const outcomes = await runJobs(verb, jobs, invocation);
  const exitCode = Math.max(0, ...outcomes.map((outcome) => outcome.exitCode ?? 0));
  if (verb === 'remove') {
    const isChosen = (vm: string): boolean => !flags.vm || jobs.some((job) => job.vm === vm);
    await receipts.drop((await receipts.all()).filter(({ vm }) => isChosen(vm)));
  }
  const isMade = exitCode === 0 && (verb === 'migrate' || verb === 'deploy');
  return {
    json: outcomes.map(({ json }) => json),
    lines: jobs.length > 0 ? outcomes.flatMap(({ lines }) => lines) : [noReplica],
    exitCode,
    // Until the user has seen this success, a rerun has to know the machines as its own.
    ...(isMade && {
      afterwards: () => receipts.settle(jobs.map(({ vm, machine: { name } }) => ({ vm, name }))),
    }),
  };
}
