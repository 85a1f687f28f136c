import type { ExportProvider, ImportProvider } from '@drover/core';
import { didYouMean } from '@drover/core/toolkit';
import type { PlanDefinition } from '../definition.js';
import type { Context, Draft } from './draft.js';
import { kindOf, Manifests, nameOf, namespaceOf } from './forklift/manifests.js';
import { applyMigration } from './forklift/migration.js';
import { readForkliftPlan } from './forklift/plan.js';
import { type Inputs, readInputs } from './inputs.js';
import { ownPlanName, readOwnPlan } from './own-plan.js';
import { Reading, type ReadOptions } from './reading.js';
import type { Field } from './syntax/field.js';

export { type ReadEndpointOptions, readEndpoint } from './read-endpoint.js';

/** The options of {@link readPlan}. */
export interface ReadPlanOptions extends ReadOptions {
  /** Which plan, where the files hold several. A Forklift Plan may also be given as `NAMESPACE/NAME`. */
  name?: string | undefined;
  /** Replaces the files' own, which is then not read. */
  source?: ExportProvider | undefined;
  /** The same for the target. */
  target?: ImportProvider | undefined;
}

interface Candidate {
  document: Field;
  /** The plain name comes first. */
  names: string[];
  read(document: Field, context: Context): Promise<Draft>;
}

function candidatesIn({ plans, lists }: Inputs, manifests: Manifests): Candidate[] {
  const own = (document: Field): Candidate => ({
    document,
    names: [ownPlanName(document)],
    read: readOwnPlan,
  });
  const found = manifests.ofKind('Plan').map((document): Candidate => {
    const [name = '', namespace] = [nameOf(document), namespaceOf(document)];
    return { document, names: namespace ? [name, `${namespace}/${name}`] : [name], read: readForkliftPlan };
  });
  if (found.length + plans.length > 0) return [...plans.map(own), ...found];
  // A PlanVMs file alone is a plan that has nothing but its machines.
  const firsts = lists.filter(({ origin }, index) => origin.file !== lists[index - 1]?.origin.file);
  return firsts.map((first) => {
    const items = lists
      .filter(({ origin }) => origin.file === first.origin.file)
      .flatMap((list) => list.items);
    return own(first.with({ vms: first.holding(items) }));
  });
}

function choose(candidates: Candidate[], name: string | undefined, reading: Reading): Candidate | undefined {
  const fitting = candidates.filter(({ names }) => name === undefined || names.includes(name));
  if (fitting.length === 1) return fitting[0];
  for (const { document, names } of fitting)
    reading.refuse(
      document,
      `"${names.at(-1)}" is one of ${fitting.length} plans in the files. Choose one by name.`,
    );
  if (fitting.length > 0) return undefined;
  const known = candidates.flatMap(({ names }) => names.slice(0, 1));
  if (name === undefined || known.length === 0)
    return reading.refuse(
      undefined,
      'The files hold no plan. Give a plan file, a Forklift Plan or a PlanVMs list.',
    );
  const hint = didYouMean(name, known) || ` They hold: ${known.join(', ')}.`;
  return reading.refuse(undefined, `The files hold no plan "${name}".${hint}`);
}

/** @param isAlone Whether this is the only plan, so that a manifest which it does not use serves no other. */
function reportUnused(documents: Field[], manifests: Manifests, isAlone: boolean, reading: Reading): void {
  for (const manifest of manifests.unused) {
    const kind = manifest.get('kind').text;
    const reason = kindOf(manifest)
      ? 'the plan does not use it'
      : 'manifests of this kind and apiVersion are not read';
    if (isAlone || !kindOf(manifest))
      reading.warn(
        manifest,
        'unused-manifest',
        `The ${kind} "${nameOf(manifest) ?? ''}" has no effect: ${reason}.`,
      );
  }
  for (const document of documents.filter(({ origin }) => isAlone && !reading.isNamed(origin.file)))
    reading.warn(document, 'unused-document', 'This document has no effect: the plan does not use it.');
}

function definitionOf(draft: Draft, reading: Reading): PlanDefinition | undefined {
  const { source, target, settings, machines } = draft;
  if (!source || !target) return undefined;
  if (draft.hasForkliftIds) for (const { vm } of machines) if (vm.name) delete vm.id;
  const places = draft.places.with({ vms: draft.places.get('vms').holding(machines.map(({ at }) => at)) });
  return {
    ...settings,
    source,
    target,
    vms: machines.map(({ vm }) => vm),
    concerns: reading.concerns,
    locate: (path) => places.get(...path).origin,
  };
}

/**
 * Reads Drover's own plan file, a PlanVMs list, or Forklift's manifests. It contacts nothing. A mistake that leaves
 * a definition possible becomes one of its `concerns`, so that a check shows all at once.
 *
 * @param paths Files, and folders of them. Each file may hold several YAML documents, or a `List`.
 * @throws `INVALID_INPUT`, listing every problem as `file:line: …`, if there can be no definition.
 */
export async function readPlan(paths: readonly string[], options: ReadPlanOptions): Promise<PlanDefinition> {
  const reading = new Reading(options);
  const inputs = readInputs(paths, reading);
  const manifests = new Manifests(inputs.manifests, reading);
  const candidates = candidatesIn(inputs, manifests);
  const isList = inputs.plans.length + manifests.ofKind('Plan').length === 0;
  const isBroken =
    inputs.problems.length > 0 || reading.concerns.some(({ severity }) => severity === 'error');
  // The plan is then most likely in the file that could not be read.
  const isLost = isBroken && isList && !(candidates.length > 0 && options.source && options.target);
  const chosen = isLost ? undefined : choose(candidates, options.name, reading);
  // Among several plans, a list may be another's.
  const takeLists = (): Field[] => (candidates.length === 1 ? inputs.lists.splice(0) : []);
  const draft = await chosen?.read(chosen.document, { reading, manifests, options, takeLists });
  if (draft) applyMigration(draft, manifests, reading);
  for (const problem of inputs.problems)
    if (!reading.isNamed(problem.origin.file)) reading.refuse(problem, problem.message);
  if (candidates.length === 0 && !isBroken)
    for (const other of inputs.others)
      reading.refuse(other, 'This has no vms and no kind, and is no list of machines.');
  reportUnused(
    [...inputs.others, ...(isList ? [] : inputs.lists)],
    manifests,
    candidates.length === 1,
    reading,
  );
  return reading.conclude(draft && definitionOf(draft, reading), 'plan');
}
