// Gives a command the flags of a call's options, from their descriptions.
import { type Command, InvalidArgumentError, Option } from 'commander';
import {
  type CallName,
  describeCall,
  type Field,
  type Fields,
  type FieldTable,
  type FieldType,
  FILTER,
} from '../../engine/portable.js';
import { messageOf } from '../files/faults.js';
import { parseJson } from '../json.js';
import { decimal, wholeNumber } from './arguments.js';

function filter(text: string): unknown {
  try {
    return parseJson(text);
  } catch (error) {
    throw new InvalidArgumentError(
      `Put it in single quotes, with its keys in double ones: ${messageOf(error)}`,
    );
  }
}

function parserOf({ type, least = 0 }: Field): ((text: string) => unknown) | undefined {
  const parsers: Partial<Record<FieldType, (text: string) => unknown>> = {
    integer: wholeNumber(least),
    number: decimal,
    paths: (text) => text.split(','),
    filter,
  };
  return parsers[type];
}

function optionOf(field: Field): Option | undefined {
  if (!field.flag) return undefined;
  const [usage, help] = field.flag;
  const usual = typeof field.default === 'number' ? ` (default: ${field.default})` : '';
  const parser = parserOf(field);
  const option = new Option(usage, help + usual);
  return parser ? option.argParser(parser) : option;
}

export const filterOption = (): Option => optionOf(FILTER) as Option;

function addTable(command: Command, table: FieldTable): void {
  for (const field of Object.values(table)) {
    const option = optionOf(field);
    if (option) command.addOption(option);
    addTable(command, field.members ?? {});
  }
}

export function addFlagsOf(command: Command, call: CallName): Command {
  addTable(command, describeCall(call).options ?? {});
  return command;
}

function valuesIn(flags: Fields, table: FieldTable): Fields | undefined {
  const given = Object.entries(table).flatMap(([name, field]) => {
    const option = optionOf(field);
    const value = field.members
      ? valuesIn(flags, field.members)
      : option && flags[option.attributeName()];
    return value === undefined ? [] : [[name, value] as const];
  });
  return given.length > 0 ? Object.fromEntries(given) : undefined;
}

/** The options of a call that have been given as flags. The database checks them. */
export function optionsIn<Options>(flags: object, call: CallName): Options {
  return (valuesIn(flags as Fields, describeCall(call).options ?? {}) ?? {}) as Options;
}
