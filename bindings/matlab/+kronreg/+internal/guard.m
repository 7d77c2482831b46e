function guarded = guard(f, is_listener)
%GUARD Wrap a callback so that it returns real doubles, and returns its error instead of raising it.
invoke = @attempt;
guarded = @(argument) invoke(f, is_listener, argument);
end

function [value, failure] = attempt(f, is_listener, argument)
[value, failure] = deal([]);
try
    if is_listener
        % A listener need not return anything.
        ans = false; %#ok<NOANS>
        f(struct('iteration', argument(1), 'fraction', argument(2), 'loss', argument(3)));
        value = double(islogical(ans) && isequal(ans, true)); %#ok<NOANS>
    else
        given = entries(f, argument);
        if ~(isnumeric(given) || islogical(given)) || ~isreal(given)
            error('kronreg:invalidArgument', 'the function must take one matrix, with a row of indices for each entry, and return real numbers');
        end
        value = full(double(given));
    end
catch caught
    failure = struct('identifier', caught.identifier, 'message', caught.message, ...
        'stack', caught.stack);
end
end

function given = entries(f, indices)
try
    given = f(indices);
catch caught
    % MATLAB refuses to ask @(x) error(...) for an output. Called without one, it raises its own error.
    if any(strcmp(caught.identifier, {'MATLAB:maxlhs', 'MATLAB:TooManyOutputs'}))
        f(indices);
    end
    rethrow(caught);
end
end
