import { readFile } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { DroverError, isDroverError } from '@drover/core';
import { decodeText, Findings, missingPackage, parseDocument, toDroverError } from '@drover/core/toolkit';
import { z } from 'zod';
import { documentsOf, groupVariablesOf, variablesOf } from './documents.js';
import type { Hook, HookCall } from './hook.js';
import { createFolder, writeFiles } from './host/folder.js';
import { linkNeighbours } from './host/link-neighbours.js';
import { locateProgram } from './host/locate-program.js';
import { deleteHostResource } from './host/resources.js';
import { type Launch, runProcess } from './host/run-process.js';
import { launching } from './launch.js';
import { argument, type HookOptions, hookShape, playbookText, secretsIn, variables } from './options.js';

/** Options of {@link playbookHook}. */
export interface PlaybookHookOptions extends HookOptions {
  /** The content, or a file, which is read at each run. What lies beside that file is found too. */
  playbook: string | { path: string };
  /** Added to this process's variables. */
  env?: Record<string, string> | undefined;
  /** More arguments of `ansible-playbook`. A relative path starts beside the playbook. */
  args?: string[] | undefined;
}

const schema = z.strictObject({
  ...hookShape,
  playbook: z.union(
    [playbookText, z.strictObject({ path: argument.min(1) })],
    "must be the playbook's content, or { path }",
  ),
  env: variables,
  args: z.array(argument).optional(),
});

/** A socket's path has room for 104 bytes, of which Ansible and OpenSSH need 33. */
const longestSocketFolder = 70;

async function locateAnsible(env: Record<string, string> | undefined): Promise<string> {
  try {
    return await locateProgram('ansible-playbook', resolve(), env);
  } catch (error) {
    if (!isDroverError(error, 'MISSING_PROGRAM')) throw error;
    const from = { apt: 'ansible-core', dnf: 'ansible-core' };
    throw new DroverError(
      error.code,
      missingPackage('ansible-playbook', from, 'run a playbook hook').message,
    );
  }
}

async function readPlaybook(path: string): Promise<string> {
  try {
    return decodeText(await readFile(path), path);
  } catch (error) {
    throw toDroverError(error, `Reading the playbook ${path}`);
  }
}

/**
 * A hook that runs `ansible-playbook` on this host, in a private folder with `plan.yml` and `workload.yml` beside the
 * playbook. The variables `plan` and `workload` are there without `include_vars` too.
 *
 * @throws `INVALID_INPUT`
 */
export function playbookHook(options: PlaybookHookOptions): Hook {
  const { name, deadlineMs, playbook, env, args = [] } = parseDocument(schema, options, 'playbook hook');
  const file = typeof playbook === 'string' ? undefined : resolve(playbook.path);
  const content = async (): Promise<string> => (file ? readPlaybook(file) : String(playbook));

  async function prepare(call: HookCall): Promise<Launch> {
    const [path, text] = [await locateAnsible(env), await content()];
    const folder = await createFolder(call.resources);
    const [cwd, documents] = [join(folder, 'play'), documentsOf(call)];
    const ownName = basename(file ?? 'playbook.yml');
    const copy = Object.hasOwn(documents, ownName.toLowerCase()) ? `playbook-${ownName}` : ownName;
    await writeFiles(cwd, { ...documents, ...groupVariablesOf(call), [copy]: text });
    if (file) await linkNeighbours(dirname(file), cwd);
    const settings = {
      // Python would cache the user's plugins in the user's folder.
      PYTHONDONTWRITEBYTECODE: '1',
      // A shared connection could belong to another hook, or lead to the machine that had the address before.
      ...(Buffer.byteLength(folder) <= longestSocketFolder && { ANSIBLE_SSH_CONTROL_PATH_DIR: folder }),
    };
    const all = { ...settings, ...variablesOf(call, cwd), ...env };
    return { path, args: [join(cwd, copy), ...args], env: all, cwd, folder };
  }

  return {
    name: name ?? basename(file ?? 'playbook'),
    deadlineMs,
    secrets: () => secretsIn(env),
    deleteResource: deleteHostResource,
    async check() {
      const findings = new Findings();
      await findings.attempt(locateAnsible(env));
      await findings.attempt(content());
      return findings.concerns;
    },
    run: async (call) => runProcess(await launching(() => prepare(call)), call),
  };
}
