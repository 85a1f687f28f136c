import { readdirSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { toDroverError } from '@drover/core/toolkit';
import { isDocumentPath, type Reading } from './reading.js';
import type { Field, Problem } from './syntax/field.js';

/** The documents of a plan's files, by what they are. */
export interface Inputs {
  /** Drover's own. */
  plans: Field[];
  /** Of any kind, with every `List` unpacked. */
  manifests: Field[];
  /** PlanVMs. */
  lists: Field[];
  /** Such as an endpoint file or a playbook in the same folder. */
  others: Field[];
  /** They count unless the file turns out to be a playbook or a secret, which we need not understand. */
  problems: Problem[];
}

function filesAt(path: string): string[] {
  if (!statSync(path).isDirectory()) return [path];
  // Editors and macOS leave hidden copies.
  const names = readdirSync(path).filter((name) => isDocumentPath(name) && !name.startsWith('.'));
  return names
    .sort()
    .map((name) => join(path, name))
    .filter((file) => !statSync(file).isDirectory());
}

function sort(document: Field, inputs: Inputs): void {
  const { items } = document;
  const kind = document.get('kind').text;
  if (kind && /list$/i.test(kind)) {
    // The API's own lists, such as a PlanList, may leave the kind out of their items.
    const implied = kind.length > 4 ? { kind: document.holding(kind.slice(0, -4)) } : undefined;
    for (const item of document.get('items').items) sort(implied ? item.with(implied) : item, inputs);
  } else if (kind) inputs.manifests.push(document);
  else if (items.some((item) => item.has('kind'))) for (const item of items) sort(item, inputs);
  else if (items.some((item) => item.has('hosts') || item.has('import_playbook')))
    inputs.others.push(document);
  else if (document.isList) inputs.lists.push(document);
  else if (['vms', 'source', 'target'].some((key) => document.has(key))) inputs.plans.push(document);
  else inputs.others.push(document);
}

/** Reads files, and the YAML and JSON files directly in folders, each once. */
export function readInputs(paths: readonly string[], reading: Reading): Inputs {
  const inputs: Inputs = { plans: [], manifests: [], lists: [], others: [], problems: [] };
  const seen = new Set<string>();
  function attempt(path: string, action: () => void): void {
    try {
      action();
    } catch (error) {
      reading.refuse(undefined, toDroverError(error, `Reading ${path}`).message);
    }
  }
  function read(file: string): void {
    const identity = statSync(file).isFile() ? realpathSync(file) : file;
    if (seen.has(identity)) return;
    seen.add(identity);
    const { documents, problems } = reading.parse(file);
    inputs.problems = inputs.problems.concat(problems);
    // As a failed export leaves it.
    if (documents.length + problems.length === 0)
      reading.warn({ origin: { file, line: 1 } }, 'empty-file', 'This file is empty.');
    if (problems.length === 0) for (const document of documents) sort(document, inputs);
  }
  for (const path of paths)
    attempt(path, () => {
      for (const file of filesAt(path)) attempt(file, () => read(file));
    });
  return inputs;
}
