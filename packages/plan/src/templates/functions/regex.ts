import { RE2JS, RE2JSException } from 're2js';
import { checkLength, Fault } from '../fault.js';
import { type Bytes, fromBytes, isBroken, runesOf, toBytes } from '../go/bytes.js';
import { text } from '../go/value.js';
import { type Budget, fixed, type TemplateFunction } from './signature.js';

/** Compiling a byte of a pattern can cost as much as this many steps of matching. */
const stepsToCompile = 10_000;

function spend(budget: Budget, steps: number): void {
  budget.regexSteps -= steps;
  if (budget.regexSteps < 0) {
    throw new Fault(
      'the regular expressions could take too long. Use simpler ones, or trunc the text first.',
    );
  }
}

function compile(pattern: Bytes): RE2JS {
  if (runesOf(pattern).some(isBroken)) throw new Fault('the pattern is not UTF-8. Write whole characters.');
  try {
    return RE2JS.compile(fromBytes(pattern));
  } catch (error) {
    if (!(error instanceof RE2JSException)) throw error;
    throw new Fault(`${error.message}. Use RE2's syntax, which has no lookaround and no backreferences.`);
  }
}

/** Fills in `$1`, `$name`, their forms in braces, and `$$`. A group that does not exist is empty. */
function expand(replacement: Bytes, regex: RE2JS, group: (index: number) => Bytes): Bytes {
  const names = regex.namedGroups();
  // A name may hold letters of any script, so it is found in characters and all else is kept as bytes.
  return replacement.replace(
    /\$\$|\$(\{?)([\w\x80-\xff]+)(\}?)/g,
    (all, open: string, word: string, close: string) => {
      if (all === '$$') return '$';
      const name = toBytes(/^[\p{L}\p{Nd}_]*/u.exec(fromBytes(word))?.[0] ?? '');
      if (!name || (open && (!close || name !== word))) return all;
      const named = Object.hasOwn(names, name) ? names[name] : undefined;
      const index = /^(0|[1-9]\d*)$/.test(name) ? Number(name) : named;
      const found = index !== undefined && index <= regex.groupCount() ? group(index) : '';
      return open ? found : found + word.slice(name.length) + close;
    },
  );
}

function replaceAll(pattern: Bytes, whole: Bytes, replacement: Bytes, budget: Budget): Bytes {
  spend(budget, pattern.length * stepsToCompile);
  const regex = compile(pattern);
  const subject = fromBytes(whole);
  // The bytes of each UTF-16 unit of the subject, so that broken characters come through as they are.
  const units = runesOf(whole).flatMap(({ char, bytes }) => (char.length > 1 ? [bytes, ''] : [bytes]));
  const between = (start: number, end?: number): Bytes => units.slice(start, end).join('');
  const matcher = regex.matcher(subject);
  const group = (index: number): Bytes => between(matcher.start(index), matcher.end(index));
  let output = '';
  let done = 0;
  for (let from = 0; from <= subject.length; ) {
    // One search is linear, but each may read on to the end.
    spend(budget, (subject.length - from + 100) * regex.programSize() + replacement.length * 10);
    if (!matcher.find(from)) break;
    const [start, end] = [matcher.start(), matcher.end()];
    output += between(done, start);
    // An empty match right after another match does not count.
    if (end > done || start === 0) output += expand(replacement, regex, group);
    checkLength(output.length);
    done = end;
    from = Math.max(end, from + (units[from + 1] === '' ? 2 : 1));
  }
  return output + between(done);
}

export const mustRegexReplaceAll: TemplateFunction = fixed(['string', 'string', 'string'], (...values) =>
  text(replaceAll(...values)),
);
