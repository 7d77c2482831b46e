function options = describe_options()
%DESCRIBE_OPTIONS A struct with the meaning and the default of every option.
options = kronreg.internal.call('describe_options', {});
end
