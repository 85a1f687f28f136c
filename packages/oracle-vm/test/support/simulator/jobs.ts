import { need, RuleBroken } from './wire.js';

function finish(sim, job, state, message = null) {
  // A failure in a child shows only in the parent's summary.
  const failed =
    sim.failsInChild && message ? addJob(sim, 'A child', { user: job.user, parentJobId: job }) : job;
  const end = { done: true, summaryDone: true, jobSummaryState: state, endTime: sim.now() };
  Object.assign(job, end, { jobRunState: 'SUCCESS', childJobIds: failed === job ? [] : [failed] });
  Object.assign(failed, end, { jobRunState: state, error: { message, type: null } });
  for (const each of job._held) each.locked = false;
}

function complete(sim, job) {
  try {
    const message = sim.failJob?.(job.name);
    if (!message || sim.failsLate) job.resultId = job._work() ?? null;
    if (message) throw new RuleBroken(message);
    for (const each of job._held) each.generation++;
    finish(sim, job, 'SUCCESS');
  } catch (error) {
    if (!(error instanceof RuleBroken)) throw error;
    finish(sim, job, 'FAILURE', error.message);
  }
}

const addJob = (sim, name, more) =>
  sim.add('Job', name, {
    ...{
      resultId: null,
      jobRunState: 'RUNNING',
      jobSummaryState: 'RUNNING',
      done: false,
      summaryDone: false,
    },
    ...{
      error: null,
      parentJobId: null,
      childJobIds: [],
      abortedByUser: null,
      startTime: sim.now(),
      endTime: 0,
    },
    ...{ _held: [], ...more },
  });

/** Locks the objects, and does the work after `lag` more requests. Until then nothing shows of it. */
export function startJob(sim, name, objects, work, { user = sim.connection.username, lag = sim.lag } = {}) {
  const job = addJob(sim, name, { user, _work: work, _left: lag });
  const taken = objects.find(({ locked }) => locked);
  if (taken) {
    finish(sim, job, 'FAILURE', `Object ${taken.name} of type ${taken._kind} is locked by another job.`);
    return job;
  }
  job._held = objects;
  for (const each of objects) each.locked = true;
  if (lag === 0) complete(sim, job);
  else sim.running.add(job);
  return job;
}

/** A job is `done` while its children still run. */
export function advanceJobs(sim) {
  for (const job of sim.running) {
    Object.assign(job, { done: true, jobRunState: 'SUCCESS', jobSummaryState: 'CHILD_RUNNING' });
    if (job._left-- > 0) continue;
    sim.running.delete(job);
    complete(sim, job);
  }
}

export function abortJob(sim, job, user = sim.connection.username) {
  need(sim.running.delete(job), 500, `The job ${job._id} has ended.`);
  job.abortedByUser = user;
  finish(sim, job, 'ABORTED');
  return job;
}
