# Not in the paper. The model and tol are those of cameraman.yaml; the penalties were tuned on other images.
description: DWH on cameraman, with tuned penalties
method: dwh
a: 1
b: 0.01
lambda: 11.6
r1: 35
r2: 15
r3: 0.003
gamma: 1.0e-5
epsilon: 1.0e-4
tol: 5.0e-5
shrinkage: isotropic
