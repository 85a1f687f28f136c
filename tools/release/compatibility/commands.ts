import type { createProgram } from '../../../packages/cli/src/program.js';
import { textSamples } from './samples.js';
import type { Surface, Terms } from './surface.js';

// Commander's own types would be those of another version, at the root of the checkout.
export type Command = ReturnType<typeof createProgram>;
type Option = Command['options'][number];
type Argument = Command['registeredArguments'][number];

function takes({ parseArg }: Option | Argument, text: string): boolean {
  try {
    parseArg?.(text, undefined);
    return true;
  } catch {
    return false;
  }
}

/** Whether a second use adds to the first, and does not replace it. */
function collects(option: Option): boolean {
  const text = textSamples.find((each) => takes(option, each));
  if (text === undefined) return false;
  const once = option.parseArg?.<unknown>(text, undefined);
  return Array.isArray(once) && option.parseArg?.(text, once).length === 2;
}

function valueTerms(input: Option | Argument): Pick<Terms, 'takes' | 'candidates'> {
  return {
    takes: (value) => takes(input, String(value)),
    candidates: () => [...(input.argChoices ?? []), ...textSamples],
  };
}

function flagTerms(option: Option): Terms {
  const conflicts: string[] = Reflect.get(option, 'conflictsWith');
  return {
    offers: [
      ...(option.short ? [option.short] : []),
      ...(option.required ? [] : ['no value']),
      ...(collects(option) ? ['several uses'] : []),
    ],
    demands: conflicts.map((name) => `the absence of ${name}`),
    ...((option.required || option.optional) && valueTerms(option)),
  };
}

/** A command's arguments and flags, and those of the commands under it. A parent's flags count as its own. */
export function commandSurface(command: Command, parentName = '', parentFlags: Option[] = []): Surface {
  const name = `${parentName} ${command.name()}`.trim();
  const flags = [...parentFlags, ...command.options];
  const surface: Surface = {
    [name]: {
      offers: command.aliases().map((alias) => `the alias ${alias}`),
      demands: [
        ...command.registeredArguments.flatMap(({ required }, index) =>
          required ? `argument ${index + 1}` : [],
        ),
        ...flags.filter(({ mandatory }) => mandatory).map(({ long }) => `${long}`),
      ],
    },
  };
  for (const [index, argument] of command.registeredArguments.entries()) {
    surface[`${name}, argument ${index + 1}`] = {
      offers: argument.variadic ? ['several values'] : [],
      ...valueTerms(argument),
    };
  }
  for (const flag of flags) surface[`${name} ${flag.long ?? flag.short}`] = flagTerms(flag);
  return Object.assign(surface, ...command.commands.map((each) => commandSurface(each, name, flags)));
}
